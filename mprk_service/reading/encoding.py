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
SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
INVISIBLE = re.compile("[\ufeff\u200b\u2060\u00ad]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
# A byte that Windows-1252 lacks; a word in another script; or a piece of UTF-8.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\x9f\xa1-\xff]{3}|[\xc2\xc3\xce\xcf][\x80-\xbf]|\xe2[\x80-\xbf]{2}"
)
FENCED = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.DOTALL)


def decode(data: bytes, what: str) -> str:
    """The text with plain spaces and line ends, and no marks that cannot be seen."""
    text = INVISIBLE.sub("", SPACES.sub(" ", characters(data, what)))
    text = re.sub("\r*\n|\r", "\n", text.rstrip("\x00\x1a"))
    if control := _CONTROL.search(text):
        message = f"holds the control character U+{ord(control[0]):04X}. Save it as UTF-8 text."
        raise InputError(Fault(what, message, text.count("\n", 0, control.start()) + 1))
    fenced = FENCED.fullmatch(text)  # as pasted from Markdown
    return unicodedata.normalize("NFC", fenced[1] if fenced else text)


def characters(data: bytes, what: str) -> str:
    """The text as it stands, in the encoding that its bytes show. Faults are filed under `what`."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8")
    encoding = marked[0] if marked else unmarked
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if marked or encoding != "utf-8":
            raise InputError(Fault(what, f"is broken {encoding} text. Save it as UTF-8.")) from None
    # Nothing in a file names its code page, so one is assumed only where the text looks the part.
    uncommented = re.sub(rb"(?m)(^|[ \t])#[^\r\n\"']*(?=\r|$)", b"", data)
    if strange := _NOT_WESTERN.search(uncommented):
        message = "is neither UTF-8 nor Windows-1252, or mixes the two. Save it as UTF-8."
        raise InputError(Fault(what, message, uncommented.count(b"\n", 0, strange.start()) + 1))
    return data.decode("cp1252", errors="replace")
