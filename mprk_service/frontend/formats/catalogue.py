"""The table of formats. A new one is a folder beside `sbml/`, and a row here."""

from mprk_service.frontend.formats import sbml
from mprk_service.frontend.formats.format import Format, NamedFile
from mprk_service.frontend.formats.kpp import files as kpp_files
from mprk_service.frontend.formats.kpp import translation as kpp
from mprk_service.frontend.formats.sbml import xml_text
from mprk_service.frontend.variants import with_varied_parameters
from mprk_service.reading.field import Field

FORMATS = [
    Format(  # first, since a label at the start of its file looks like XML
        key="kpp",
        name="KPP",
        article="a",
        endings=kpp_files.ENDINGS,
        has_time_span=kpp.has_time_span,
        recognises=kpp_files.is_kpp,
        read_text=kpp_files.read_text,
        is_text=kpp_files.is_text,
        translate=kpp.translate,
        stand_ins=kpp.stand_ins,
    ),
    Format(
        key="sbml",
        name="SBML",
        article="an",
        endings=(".xml", ".sbml"),
        has_time_span=lambda model: False,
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
    if not format or "t_span" in entry:
        return None
    return None if format.has_time_span(entry[format.key]) else format


def unset_parameters(entry: Field) -> dict[str, float]:
    """Stand-ins for the parameters to which neither the entry nor its model gives a value.

    A run needs true values. But a problem can be shown or exported without them.
    """
    if format := format_of_entry(entry):
        unset = format.stand_ins(entry[format.key])
    elif "file" in entry:
        unset = unset_parameters(entry["file"])
    else:
        return {}
    given = with_varied_parameters(entry)["parameters"].mapping()
    return {name: value for name, value in unset.items() if name not in given}
