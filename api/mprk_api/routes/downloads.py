"""The name under which a reply is saved."""

import re
import unicodedata
from urllib.parse import quote


def attachment(name: str, extension: str, *, shown: bool = False) -> dict[str, str]:
    """Letters and digits of any script stay. Old clients read only the ASCII form (RFC 6266)."""
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" or c == "_" else " " for c in name)
    stem = "-".join(kept.split())[:60] or "result"
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    plain = "-".join(re.findall(r"\w+", plain)) or "result"
    header = f'{"inline" if shown else "attachment"}; filename="{plain}.{extension}"'
    if plain != stem:
        header += f"; filename*=UTF-8''{quote(stem)}.{extension}"
    return {"Content-Disposition": header}
