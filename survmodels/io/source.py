"""From a path or an open file to bytes, and from bytes to text."""

import codecs
import difflib
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from survmodels.data.problems import DataError, format_list, format_value, warn

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

UNPACKED_BYTES = 2 * 2**30
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an old .xls workbook, or one with a password", "Save it as .xlsx or CSV"),
    rb"PAR1[\x00-\x1f]": ("a Parquet file", "Read it with pandas.read_parquet"),
    rb"%PDF-": ("a PDF", "Download the table as CSV"),
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml)": ("a web page or XML", "Download the table itself, as text"),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", "Download the table as CSV, or read it with pandas.read_json"),
    rb"<stata_dta>": ("a Stata file", "Read it with read_table"),
    rb"\$FL[23]@": ("an SPSS file", "Read it with read_table"),
    rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]": ("a data file of R", "Save the table from R with write.csv"),
}


def name_of(source: Source) -> str:
    """What messages call a file."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return (Path(name).name or str(name))[:200] if isinstance(name, str | os.PathLike) else "the file"


@contextmanager
def errors_name_file(source: Source) -> Iterator[None]:
    """Put the name of the file before the message of any `DataError`."""
    try:
        yield
    except DataError as error:
        raise error.with_context(f"In {name_of(source)}: ") from None


def content_of(source: Source) -> bytes | str:
    """All that a file holds, unpacked if it is a gzip file or a zip archive of one file."""
    content = source.read() if hasattr(source, "read") else _read(source)
    if isinstance(content, str):
        return content
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(UNPACKED_BYTES + 1)
            _check_unpacked(len(content))
        elif is_zip(content):
            content = _only_member(content)
    except DataError:
        raise
    except _ZIP_FAULTS as error:
        raise DataError(f"The file is damaged or cut short ({error}).", "Download or save it again.") from None
    return content


def is_zip(content: bytes | str) -> bool:
    """Whether ``content`` is a zip archive; after `content_of`, that means a workbook."""
    return isinstance(content, bytes) and content.startswith(b"PK\x03\x04")


def _read(source: Source) -> bytes:
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"A path or an open file is needed, not {type(source).__name__}.", "Pass the name of the file.")
    if re.match(r"(https?|ftp|s3)://", str(source)):
        raise DataError("Only local files are read.", "Download it first.")
    path = Path(os.path.expanduser(source))
    try:
        return path.read_bytes()
    except FileNotFoundError:
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        close = difflib.get_close_matches(path.name, beside, n=1, cutoff=0.8)
        hint = f"Did you mean {format_value(close[0])}?" if close else "Check the path."
        raise DataError(f"There is no file {str(path)!r}.", hint) from None
    except (OSError, ValueError) as error:
        raise DataError(f"The file cannot be opened: {getattr(error, 'strerror', error)}.", "Check the path.") from None


def _only_member(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        names = [m.filename for m in members]
        _check_unpacked(sum(m.file_size for m in members))
        if "[Content_Types].xml" in names:
            return content
        if "content.xml" in names:
            raise DataError("This is an OpenDocument file.", "Save it as .xlsx or CSV.")
        if len(members) != 1:
            raise DataError(
                f"The archive holds {len(members)} files ({format_list(names)}).", "Unpack the one that you need."
            )
        return archive.read(members[0])


def _check_unpacked(size: int) -> None:
    if size > UNPACKED_BYTES:
        raise DataError(
            f"The file unpacks to more than {UNPACKED_BYTES:,} bytes.", "Unpack it, or convert it to Parquet."
        )


def as_text(content: bytes | str, encoding: str | None = None) -> str:
    """Decoded text with plain line ends and no byte-order mark."""
    text = content if isinstance(content, str) else _decoded(content, encoding)
    if "\r" in text:
        text = re.sub(r"\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
    return text.replace("\r", "\n").replace("\0", "").lstrip("\ufeff").rstrip("\x1a")


def _decoded(content: bytes, encoding: str | None) -> str:
    for signature, (what, remedy) in _OTHER_FORMATS.items():
        if re.match(signature, content[:200]):
            raise DataError(f"This is {what}.", f"{remedy}.")
    known = encoding or _wide_encoding(content)
    if not known and len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > max(2, len(content[:4096]) // 100):
        raise DataError("This is not a text file or an xlsx workbook.", "Save the table as CSV.")
    try:
        return content.decode(known or "utf-8")
    except LookupError:
        raise DataError(f"encoding={format_value(encoding)} is not known.", "Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if known:
            raise DataError(f"The file is not valid {known}: {error}.", "Save it again as UTF-8.") from None
    # A UTF-8 file may have had lines added in another editor, so each line is tried by itself.
    text = "".join(_decoded_line(line) for line in content.splitlines(keepends=True))
    if odd := re.search("[\xa1-\xff]{4,}", text):
        warn(
            f"The file is not UTF-8 and was read as Windows-1252, which gives text such as {format_value(odd[0])}.",
            "If that is wrong, save it as UTF-8 or name its encoding with read_table(encoding=).",
        )
    return text


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
