"""The server's token, as the server and its clients read it."""

import os
import unicodedata

from mprk_service.errors import Fault, InputError

TOKEN_HEADER = "X-MPRK-Token"
"""Carries the token where a portal uses or removes `Authorization` for its own login."""


def read_token(given: str | None = None) -> str | None:
    """The given token, or else that in MPRK_TOKEN. None if there is neither."""
    field, text = ("token", given) if given else ("MPRK_TOKEN", os.environ.get("MPRK_TOKEN", ""))
    if not text.strip():
        return None
    token = as_seen(text)
    if not token:
        raise InputError(Fault(field, "holds only invisible characters."))
    for place, character in enumerate(token, 1):
        if not character.isprintable():
            cause = f"character {place} is U+{ord(character):04X}"
            raise InputError(
                Fault(field, f"holds a line break or another control character: {cause}.")
            )
    return token


def as_seen(text: str) -> str:
    """Without what copying from a mail or a chat adds unseen, such as a zero-width space."""
    return "".join(c for c in text if unicodedata.category(c) != "Cf").strip()
