"""Names and seeds that depend on what is computed, and never on when or where."""

import hashlib
import json
from typing import Any


def _canonical(value: Any) -> Any:
    """So that 1 and 1.0 are one value."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest(*parts: Any) -> str:
    """Saved studies depend on this: it must not change within a format."""
    return hashlib.sha256(json.dumps(_canonical(parts), sort_keys=True).encode()).hexdigest()[:16]


def seed_of(*parts: Any) -> int:
    """48 bits, which every reader of JSON keeps exactly."""
    return int(digest(*parts)[:12], 16)
