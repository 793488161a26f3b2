"""From the bytes of a text file to its text, however the user's program saved it."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

from lfginverse.errors import InputError

# What a file that is not Unicode is taken to be, unless something shows otherwise.
GUESSED = "cp1252"

# UTF-32 comes first, because its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *(GUESSED, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gbk", "cp932", "cp949", "cp950", "cp850", "mac-roman"),
)
_WESTERN = "".join(bytes([code]).decode(GUESSED, "ignore") or chr(code) for code in range(256))
_PLAIN_SIGNS = str.maketrans("\u2212\u2010\u2011\u2013【】", "----[]", "\u200b\u200e\u200f\ufeff")


def decode(data: bytes, name: str) -> str:
    """The text of the file called `name`, with no byte-order mark and with "\\n" line ends."""
    return decode_as(data, name)[0]


def decode_as(
    data: bytes, name: str, encoding: str | None = None, expected: Iterable[str] = ()
) -> tuple[str, str]:
    """The text and its encoding. Words that are `expected` in it can show its code page."""
    marked = next((found for mark, found in _MARKS.items() if data.startswith(mark)), None)
    given, encoding = encoding and not marked, marked or encoding or _guess(data, expected)
    try:
        if encoding == GUESSED:
            text = codecs.charmap_decode(data, "strict", _WESTERN)[0]
        elif encoding == "utf-8" and not given:
            text = _utf8_with_strays(data)
        else:
            text = data.decode(encoding)
    except UnicodeError:
        raise InputError(
            f"{name}: the file is not valid {encoding} text. Save it again as UTF-8."
        ) from None
    # Loggers pad their files with NUL, and DOS programs end them with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name}: line {line} holds a zero byte, so the file is damaged or is not text. "
            "Save it again as UTF-8 text."
        )
    return text, encoding


def plain(text: str) -> str:
    """`text` with ordinary digits, letters, minus signs and single spaces."""
    if not text.isascii():
        # A power or a footnote's mark must not become one more digit of its number.
        text = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻①-⑳])", "^", text)
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    return " ".join(text.split())


def looks_garbled(text: str) -> bool:
    """Whether text read in the guessed code page was written in another script."""
    return bool(re.search(r"[^\x00-\x7f]{3}|[\x80-\x9fƒ]|^[^\x00-\x7f]{2}$", text))


def _guess(data: bytes, expected: Iterable[str]) -> str:
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    strays = text.count("\ufffd") - data.count("\ufffd".encode())
    if strays * 2 <= len(text) - len(text.encode("ascii", "ignore")) - strays:
        return "utf-8"
    words = [word.casefold() for word in expected if not word.isascii()]
    for page in _CODE_PAGES if words else ():
        start = data[:100_000].decode(page, "replace").casefold()
        if any(word in start for word in words):
            return page
    return GUESSED


def _utf8_with_strays(data: bytes) -> str:
    """A file that was edited in two programs may hold a few Windows letters among its UTF-8."""
    try:
        return data.decode("utf-8")
    except UnicodeError:
        strays = {0xDC00 + code: _WESTERN[code] for code in range(128, 256)}
        return data.decode("utf-8", "surrogateescape").translate(strays)
