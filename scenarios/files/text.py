"""The one place where an input file's bytes become text."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from .errors import InputError

MAX_BYTES = 2**30

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "an .xlsx workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an .xls workbook; save the sheet as CSV",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file; save it as text",
    b"MATLAB 7.3 MAT": "a MATLAB .mat file; save it as text",
    b"%PDF-": "a PDF document",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# Western words have few accents in a row. Other scripts do, and so does UTF-8 with a stray byte.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\xbf]|(?:\x83[@-~]){3}")
_ENCODING_FIX = "save the file as UTF-8, or give its `encoding` beside `file:`"
_SAMPLE = 4096


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """Return the text of a file of at most `limit` bytes, with every line end as a newline.

    A byte-order mark decides the encoding, then `encoding`, then the bytes themselves.
    A gzip file is unpacked first.
    """
    data = _read_bytes(path, limit)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: not a text file: it is {kind}")
    # DOS tools end a file with Ctrl-Z.
    text = _decode(path, data, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InputError(f"{path}: not a text file: it holds binary data")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    if "\r" in text:
        # Python's csv module doubles the CR on Windows unless told not to.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def composed(text: str) -> str:
    """Spell each accented letter one way, so that ids that look the same are the same."""
    return unicodedata.normalize("NFC", text)


def _read_bytes(path: Path, limit: int) -> bytes:
    too_large = InputError(f"{path}: the file is larger than the limit of {limit:,} bytes")
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            # Pipes and packed files have no size to check beforehand.
            chunks = []
            size = 0
            while size <= limit and (chunk := stream.read(2**22)):
                chunks.append(chunk)
                size += len(chunk)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the file: {cause}") from None
    if size > limit:
        raise too_large
    return b"".join(chunks)


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data[:_SAMPLE])
    if encoding is None:
        try:
            return data.decode()
        except UnicodeDecodeError:
            declared = _XML_ENCODING.match(data)
        if declared and not declared[1].lower().startswith(b"utf"):
            encoding = declared[1].decode()
        else:
            _check_western(path, data)
            encoding = "windows-1252"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if _CONTROL.search(data[:_SAMPLE].decode(encoding, "replace")):
            raise InputError(f"{path}: not a text file: it holds binary data") from None
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding}; {_ENCODING_FIX}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: unknown encoding '{encoding}'; try one such as utf-8, cp1250 or shift_jis"
        ) from None


def _check_western(path: Path, data: bytes) -> None:
    """Refuse text that Windows-1252, which takes nearly any byte, would garble."""
    odd = _NOT_WESTERN.search(data)
    if odd and not _CONTROL.search(data[:_SAMPLE].decode("latin-1")):
        line = data.count(b"\n", 0, odd.start()) + 1
        raise InputError(
            f"{path}, line {line}: the text is neither all UTF-8 nor Windows-1252; {_ENCODING_FIX}"
        )


def _wide_encoding(sample: bytes) -> str | None:
    """Recognize unmarked UTF-16 and UTF-32 by where the zero bytes of their ASCII fall."""
    zeros = [sample[offset::4].count(0) for offset in range(4)]
    units = len(sample) // 4
    if not units or sum(zeros) < units / 4:
        return None
    if zeros[3] == units and zeros[2] > units / 2 > zeros[0]:
        return "utf-32-le"
    if zeros[0] == units and zeros[1] > units / 2 > zeros[3]:
        return "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"
