"""The one reader and writer of users' CSV and Excel files."""

from optmaint.tables.table import ReadOptions, Table, column_key, read_table, table_of
from optmaint.tables.text import decode, read_bytes
from optmaint.tables.writing import csv_lines

__all__ = ["ReadOptions", "Table", "column_key", "csv_lines", "decode", "read_bytes", "read_table", "table_of"]
