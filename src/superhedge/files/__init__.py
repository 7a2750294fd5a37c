"""Reading and writing files: every table and TOML file enters and leaves through here."""

from superhedge.files.cells.dates import parse_date
from superhedge.files.folders import write_folder
from superhedge.files.options import TableOptions
from superhedge.files.table import Table, normalise
from superhedge.files.table_reader import read_table
from superhedge.files.text import read_text
from superhedge.files.toml import plain, read_toml, to_toml
from superhedge.files.writer import to_csv, write_file

__all__ = [
    "Table",
    "TableOptions",
    "normalise",
    "parse_date",
    "plain",
    "read_table",
    "read_text",
    "read_toml",
    "to_csv",
    "to_toml",
    "write_file",
    "write_folder",
]
