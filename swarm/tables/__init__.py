"""Tables of text and numbers, read as spreadsheets, loggers and data frames write them."""

from swarm.tables.reading import parse_table, read_table
from swarm.tables.table import Labels, Table, TableError, Wanted

__all__ = ["Labels", "Table", "TableError", "Wanted", "parse_table", "read_table"]
