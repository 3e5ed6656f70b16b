"""The language of rates and formulas: its parser, its functions, and the names in scope."""
