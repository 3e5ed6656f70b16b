"""The name under which a reply is saved."""

import re
import unicodedata
from urllib.parse import quote

_MOST_NAME_CHARACTERS = 60  # at four bytes each, it still fits a file system's 255


def attachment(name: str, extension: str, *, inline: bool = False) -> dict[str, str]:
    """The header that names a reply's file. A browser shows an `inline` one instead of saving it.

    Letters and digits of any script stay. Old clients read only the ASCII form (RFC 6266).
    """
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" or c == "_" else " " for c in name)
    stem = "-".join(kept.split())[:_MOST_NAME_CHARACTERS] or "result"
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    plain = "-".join(re.findall(r"\w+", plain)) or "result"
    header = f'{"inline" if inline else "attachment"}; filename="{plain}.{extension}"'
    if plain != stem:
        header += f"; filename*=UTF-8''{quote(stem)}.{extension}"
    return {"Content-Disposition": header}
