"""The table of formats. A new one is a folder beside `sbml/`, and a row here."""

from mprk_service.frontend.formats import sbml
from mprk_service.frontend.formats.format import Format, NamedFile
from mprk_service.frontend.formats.sbml import xml_text
from mprk_service.reading.field import Field

FORMATS = [
    Format(
        key="sbml",
        name="SBML",
        article="an",
        endings=(".xml", ".sbml"),
        has_time_span=False,
        recognises=xml_text.holds_xml,
        read_text=xml_text.read_text,
        is_text=xml_text.is_xml,
        translate=sbml.translate,
        finds_signed=True,
    ),
]


def format_of_entry(entry: Field) -> Format | None:
    """The format whose key a problem's entry has; None for a problem in our own form."""
    return next((format for format in FORMATS if format.key in entry), None)


def format_of_file(file: NamedFile) -> Format | None:
    """The format that a file is in; None for our own YAML or JSON."""
    return next((format for format in FORMATS if format.recognises(file)), None)


def format_lacking_span(entry: Field) -> Format | None:
    """The entry's format, if neither that nor the entry gives a time span."""
    format = format_of_entry(entry)
    return format if format and not format.has_time_span and "t_span" not in entry else None
