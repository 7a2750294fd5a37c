"""From gzip and zip to the one file inside."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath

from superhedge.errors import InputError
from superhedge.files.formats.foreign import refuse_zipped
from superhedge.files.options import TableOptions
from superhedge.files.text import GZIP, MAX_BYTES, MEGABYTE, cause_of, gunzip, shown

ZIP = (b"PK\x03\x04", b"PK\x05\x06")  # The second starts an empty archive.
MAX_LAYERS = 3
_NO_TABLE = re.compile(r"\.|~\$|(?:readme|licen[cs]e|thumbs\.db|desktop\.ini)\b", re.IGNORECASE)


def unpack(path: Path, data: bytes, options: TableOptions) -> tuple[Path, bytes, TableOptions]:
    """The innermost file as `archive.zip/member.csv`, its content, and the options left for it."""
    for _ in range(MAX_LAYERS + 1):
        if data.startswith(GZIP):
            data = gunzip(path, data, MAX_BYTES)
            continue
        if not data.startswith(ZIP):
            return path, data, options
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if "xl/workbook.xml" in archive.namelist():
                    return path, data, options
                refuse_zipped(path, archive.namelist())
                member, options = choose(path, archive, options)
                path = inside(path, member)
                data = _extract(path, archive, member)
        except InputError:
            raise
        except Exception as error:  # A damaged archive makes zipfile raise almost anything.
            cause = f"is not a readable zip archive or .xlsx workbook: {cause_of(error)}"
            raise InputError(f"{path}: {cause}") from None
    raise InputError(f"{path}: is packed more than {MAX_LAYERS} times over; unpack it first")


def inside(path: Path, member: zipfile.ZipInfo) -> Path:
    name = "".join(filter(str.isprintable, member.filename)).lstrip("/")
    return Path(f"{path}/{name}")


def choose(
    path: Path, archive: zipfile.ZipFile, options: TableOptions
) -> tuple[zipfile.ZipInfo, TableOptions]:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not _NO_TABLE.match(PurePosixPath(member.filename).name)
    ]
    if not members:
        raise InputError(f"{path}: is a zip archive with no table in it")
    named = [x for x in members if options.sheet in (x.filename, PurePosixPath(x.filename).name)]
    if len(named) == 1:
        return named[0], replace(options, sheet=None)
    if len(members) == 1:
        return members[0], options
    listed = ", ".join(shown(x.filename) for x in members[:10]) + ", ..." * (len(members) > 10)
    raise InputError(
        f"{path}: is a zip archive of {len(members):,} files ({listed}); unpack it, or to choose "
        f"one, {options.advice('sheet', 'NAME')}"
    )


def _extract(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise InputError(f"{path}: is protected by a password; unpack it first")
    # zipfile inflates the other methods without a bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: is packed by a method other than deflate; unpack it first")
    if member.file_size > MAX_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES // MEGABYTE} MB")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # It stops at the declared size, and checks it.
