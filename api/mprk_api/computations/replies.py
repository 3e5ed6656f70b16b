"""JSON is encoded where it is computed: a large reply would hold the server's GIL for seconds."""

import json
from collections.abc import Callable


def as_json(work: Callable[..., object], *arguments: object) -> bytes:
    """What `work` returns, as the body of a reply."""
    content = work(*arguments)
    return json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode()
