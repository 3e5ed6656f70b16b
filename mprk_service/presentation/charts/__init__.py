"""Charts as Vega-Lite: one definition serves the page, the API, the command line and reports."""
