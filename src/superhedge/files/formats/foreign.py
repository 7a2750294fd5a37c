"""Formats that are not read, known by their content so that a message can name them."""

import re
from collections.abc import Collection
from pathlib import Path

from superhedge.errors import InputError

_SAVE = "save it as .xlsx or CSV"
_EXPORT = "export the table as CSV or Parquet"
_UNPACK = "unpack it first; only gzip and zip are opened"
_SOURCE = "get the table from its source as CSV, .xlsx or JSON"

_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls or a password-protected workbook", _SAVE),
    (rb"%PDF-", "a PDF document", _SOURCE),
    (rb"\{\\rtf", "an RTF document", "save it as plain text"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM....\0{4}", "an image", _SOURCE),
    (rb"RIFF....WEBP|....ftyp(?:hei|avif|mif1)", "an image", _SOURCE),
    (rb"ARROW1\0|FEA1|\xff{4}..\0\0", "a Feather or Arrow file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle, which can run code when it is opened", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _EXPORT),
    (rb"RD[AX][23]\n|X\n\0\0\0", "an R data file", _EXPORT),
    (rb"<stata_dta>", "a Stata file", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS file", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"ORC[\0-\x1f]", "an ORC file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{8}DUCK.\0", "a DuckDB database", _EXPORT),
    (rb"\0\x01\0\0Standard (?:Jet|ACE)", "an Access database", _EXPORT),
    (rb"BZh[1-9]1AY&SY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\0", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with zstd", _UNPACK),
    (rb"\x04\x22\x4d\x18", "packed with LZ4", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
)
# Not any tag: some vendors write a header as <TICKER>,<DATE>.
_MARKUP = (
    (
        r"(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|head|body|table|meta|div|style)[\s>]",
        "an HTML page",
        f"open it in a spreadsheet program and {_SAVE}, or download the table itself",
    ),
    (r"<\?xml|<!--|<(\w+)[^<>]*>\s*<.*</\w+>", "an XML document", _EXPORT),
)
_ZIPPED = (
    ("xl/workbook.bin", "an .xlsb workbook", _SAVE),
    ("content.xml", "an OpenDocument file, such as .ods", _SAVE),
    ("Index/Document.iwa", "an Apple Numbers document", _SAVE),
    ("word/document.xml", "a Word document", f"copy the table to a spreadsheet and {_SAVE}"),
    ("ppt/presentation.xml", "a PowerPoint document", _SOURCE),
)


def refuse_binary(path: Path, data: bytes) -> None:
    for start, kind, advice in _BINARY:
        if re.match(start, data, re.DOTALL):
            raise InputError(f"{path}: is {kind}; {advice}")


def refuse_markup(path: Path, text: str) -> None:
    for start, kind, advice in _MARKUP:
        if re.match(start, text[:4096].lstrip(), re.DOTALL | re.IGNORECASE):
            raise InputError(f"{path}: is {kind}; {advice}")


def refuse_zipped(path: Path, members: Collection[str]) -> None:
    for member, kind, advice in _ZIPPED:
        if member in members:
            raise InputError(f"{path}: is {kind}; {advice}")
