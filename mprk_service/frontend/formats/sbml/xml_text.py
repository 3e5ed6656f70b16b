"""Tells XML from other files, and decodes it. This needs no libsbml."""

import re
from contextlib import suppress

from mprk_service.errors import Fault, InputError
from mprk_service.frontend.formats.format import NamedFile
from mprk_service.reading.encoding import characters

_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([-\w]+)")


def is_xml(text: str) -> bool:
    return text.lstrip("\ufeff \t\r\n").startswith("<")


def holds_xml(file: NamedFile) -> bool:
    """Whether the file starts with a tag, in any Unicode encoding."""
    start = file.data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and not start.startswith(b"<<")  # YAML merges with <<


def read_text(file: NamedFile) -> str:
    """The file's XML. Anything else is refused."""
    with suppress(UnicodeDecodeError):
        # UTF-8 comes first, whatever the file declares: editors change the one without the other.
        if b"\0" not in file.data[:4]:
            return _checked(file.data.decode("utf-8-sig"), file)
    with suppress(LookupError, UnicodeError):
        if declared := _DECLARED_ENCODING.match(file.data):
            return _checked(file.data.decode(declared[1].decode()), file)
    return _checked(characters(file.data, file.title), file)


def _checked(text: str, file: NamedFile) -> str:
    if not is_xml(text):
        raise InputError(Fault(file.title, "is not XML, so it is no SBML file."))
    return text.lstrip("\ufeff")
