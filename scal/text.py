"""The one place where bytes become text: gzip, byte-order marks, UTF-16 and code pages."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from difflib import get_close_matches
from pathlib import Path

from scal import limits
from scal.errors import InputError, suggest

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    try:
        limits.check_size(path.name, "bytes", path.stat().st_size, limits.MAX_BYTES)
        with path.open("rb") as file:
            content = _read_within_limit(file, path.name)
    except FileNotFoundError:
        near = get_close_matches(
            path.name.lower(), [other.name for other in path.parent.glob("*")], cutoff=0.7
        )
        remedy = suggest(path.name, near) if near else "Check the path."
        raise InputError(f"{path}: there is no such file. {remedy}") from None
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot be read: {reason}.") from None
    if content.startswith(b"\x1f\x8b"):
        try:
            content = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)), path.name)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path.name}: the gzip file is damaged or cut short. Fetch it again.") from None
    return content


def _read_within_limit(file: io.BufferedIOBase, place: str) -> bytes:
    """A pipe or a gzip stream does not state its size, so it is counted as it comes."""
    content = io.BytesIO()
    while chunk := file.read(2**16):
        content.write(chunk)
        limits.check_size(place, "bytes", content.tell(), limits.MAX_BYTES)
    return content.getvalue()


def decode(content: bytes, place: str, encoding: str | None = None) -> tuple[str, bool]:
    """Text with plain line ends, and whether its code page had to be assumed."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or _unmarked_utf16(content)
    assumed = False
    try:
        text = content.decode(known or "utf-8")
    except UnicodeDecodeError:
        if known:
            raise InputError(f"{place}: the {known} text is damaged. Save the file again as UTF-8.") from None
        text, assumed = _decode_code_page(content, place, encoding), encoding is None
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise InputError(f"{place}: this is not a text file. Save it as CSV, xlsx or plain text.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return (re.sub("\r+\n|\r", "\n", text) if "\r" in text else text), assumed


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """The text of a file, however it was saved. A file that is not Unicode is taken as Windows-1252."""
    path = Path(path)
    return decode(read_bytes(path), path.name, encoding)[0]


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, Latin text has a zero in every other byte."""
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > 0.7 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "utf-16-be"
    return None


def _decode_code_page(content: bytes, place: str, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "cp1252")
    except LookupError:
        raise InputError(
            f'data.encoding: "{encoding}" is not an encoding. Try "cp1252" or "cp932".'
        ) from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{place}: the text is not {encoding}. Correct data.encoding.") from None
        return content.decode("latin-1")
