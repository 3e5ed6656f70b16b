"""Bytes as editors save them, to text."""

import codecs
import re
import unicodedata

from mprk_service.errors import Fault, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\u00ad]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def decode(data: bytes, what: str) -> str:
    """The text with plain spaces and line ends, and no marks that cannot be seen."""
    text = _INVISIBLE.sub("", _SPACES.sub(" ", _characters(data, what)))
    text = re.sub("\r*\n|\r", "\n", text.rstrip("\x00\x1a"))
    if control := _CONTROL.search(text):
        message = f"holds the control character U+{ord(control[0]):04X}. Save it as UTF-8 text."
        raise InputError(Fault(what, message, text.count("\n", 0, control.start()) + 1))
    return unicodedata.normalize("NFC", text)


def _characters(data: bytes, what: str) -> str:
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if marked:
        candidates = marked[:1]
    elif data[:1] == b"\0":
        candidates = ["utf-16-be"]
    elif data[1:2] == b"\0":
        candidates = ["utf-16-le"]
    else:
        candidates = ["utf-8", "cp1252"]
    for encoding in candidates:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(Fault(what, f"is not text in {' or '.join(candidates)}. Save it as UTF-8."))
