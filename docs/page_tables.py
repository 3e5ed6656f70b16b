"""Write tables into choosing-a-scheme.md, each between its two comments."""

import re
from pathlib import Path

PAGE = Path(__file__).with_name("choosing-a-scheme.md")


def fill_tables(tables):
    """`tables` has the headings and the rows for each name."""
    text = PAGE.read_text(encoding="utf-8")
    for name, (headings, rows) in tables.items():
        lines = [headings, ["---"] * len(headings), *rows]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        text = re.sub(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", text)
    PAGE.write_text(text, encoding="utf-8")
