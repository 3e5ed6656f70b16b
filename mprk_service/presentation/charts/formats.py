"""From Vega-Lite to files."""

FORMATS = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "pdf": "application/pdf",
    "json": "application/json",
}


def convert(definition: str, file_format: str) -> bytes:
    """A Vega-Lite definition as a file in one of FORMATS. `json` is the definition itself."""
    if file_format == "json":
        return definition.encode()
    import vl_convert

    if file_format == "svg":
        return vl_convert.vegalite_to_svg(definition, allowed_base_urls=[]).encode()
    if file_format == "png":
        return vl_convert.vegalite_to_png(definition, scale=2, allowed_base_urls=[])
    return vl_convert.vegalite_to_pdf(definition, allowed_base_urls=[])


def browser_script() -> str:
    """The libraries that draw a definition in a web page. Bundling them takes seconds."""
    import vl_convert

    return vl_convert.javascript_bundle()  # type: ignore[call-arg]  # its stub lacks the default
