"""From a text file's bytes to UTF-8 with one kind of line ending."""

import codecs
import re

from shelfcast.errors import DataError

from .column_spec import ColumnSpec
from .log import AmbiguityError, Log, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "cp950")
_HEAD = 1 << 16
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_DOCUMENTS = ("{", "[{", "[\n", "<?xml", "<!", "<html", "<table", "%PDF")
_HIGH = re.compile(rb"[\x80-\xff]")
_LETTERS = re.escape("áâäçéëíîóôöúüßÁÂÄÇÉËÍÎÓÔÖÚÜ".encode("cp1252"))
_BEYOND_DOUBT = re.compile(
    rb"(?<=[A-Za-z])[%b]{1,2}|[%b]{1,2}(?=[A-Za-z])|(?<=\d)[ \xa0]?\x80|[\x80\xa3][ \xa0]?(?=\d)|\xa0"
    % (_LETTERS, _LETTERS)
)
"""Letters inside Latin words that the Western and Central European code pages agree on, and money signs at numbers."""


def to_utf8(name: str, content: bytes, spec: ColumnSpec, log: Log) -> bytes:
    encoding = _evident_encoding(content, spec) or spec.settings.encoding
    if encoding is None:
        encoding = _code_page(name, content, spec)
        log.add("encoding", f"Files read as {encoding}, which `data.read.encoding` overrules", 1, name)
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{name}, row {line} is not {encoding} text. Save the file as UTF-8, or correct `data.read.encoding`."
        ) from None
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if len(_CONTROL.findall(text[:_HEAD])) > len(text[:_HEAD]) / 50 or text[:_HEAD].lstrip().startswith(_DOCUMENTS):
        raise _not_a_table(name)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.encode()


def _evident_encoding(content: bytes, spec: ColumnSpec) -> str | None:
    """The Unicode encoding that the bytes themselves show. It wins over the setting, which is for the other files."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_HEAD].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 20, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _decodes(content, "utf-8") else None


def _code_page(name: str, content: bytes, spec: ColumnSpec) -> str:
    if b"\0" in content[:_HEAD] or content.startswith(b"%PDF"):
        raise _not_a_table(name)
    salvaged = content.decode(errors="replace")
    if 3 * salvaged.count("\ufffd") < len(re.findall("[\x80-\ufffc]", salvaged)):
        return "utf-8"  # with a few damaged bytes, which the caller reports
    if not _HIGH.search(_BEYOND_DOUBT.sub(b"", content)):
        return "cp1252"
    telling = [column.casefold() for column in spec.required if not column.isascii()]
    spelling_the_headers = [
        page
        for page in _CODE_PAGES
        if any(column in content[:_HEAD].decode(page, "replace").casefold() for column in telling)
        and _decodes(content, page)
    ]
    if len({content.decode(page) for page in spelling_the_headers}) == 1:
        return spelling_the_headers[0]
    raise _unsure(name, content)


def _unsure(name: str, content: bytes) -> AmbiguityError:
    row, line = next(
        (row, line) for row, line in enumerate(content.splitlines(), 1) if _HIGH.search(_BEYOND_DOUBT.sub(b"", line))
    )
    cell = next(cell for cell in re.split(rb"[,;\t]", line) if _HIGH.search(_BEYOND_DOUBT.sub(b"", cell)))
    guess = _likeliest(content)
    readings = [
        f"{quoted(cell.decode(page, 'replace'))} in {page}" for page in dict.fromkeys((guess, *_CODE_PAGES[:3]))
    ]
    return AmbiguityError(
        f"{name} is not UTF-8, and does not say which code page it is in: row {row} reads {', '.join(readings)}. "
        f"Set `data.read.encoding` (perhaps {guess}; others are gbk, cp932 and cp949), or save the file as UTF-8.",
        "encoding",
        guess,
    )


def _likeliest(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in content[: 16 * _HEAD].splitlines() if not line.isascii()) or content
    latin = len(re.findall(rb"[\x80-\xff]{3,}", sample)) * 10 < len(re.findall(rb"[\x80-\xff]+", sample))
    if latin and _decodes(content, "cp1252"):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best and _decodes(content, best.encoding) else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        return content.isascii() or bool(content.decode(encoding))
    except UnicodeError:
        return False


def _not_a_table(name: str) -> DataError:
    return DataError(f"{name} is not a CSV, Parquet or xlsx file. Save the table in one of those formats.")
