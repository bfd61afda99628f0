"""The one reader and writer of users' CSV and Excel files."""

from optmaint.tables.layout import column_key
from optmaint.tables.table import ReadOptions, Table, read_table, table_of
from optmaint.tables.text import decode, read_bytes
from optmaint.tables.writing import csv_lines
