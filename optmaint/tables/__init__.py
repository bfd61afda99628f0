"""The one reader and writer of users' tables."""

from optmaint.tables.layout import column_key
from optmaint.tables.reading import read_table, table_of
from optmaint.tables.table import ReadOptions, Table
from optmaint.tables.text import decode, read_bytes
from optmaint.tables.writing import csv_lines
