"""Keeping credentials out of messages and logs."""

import os
import re

_HIDDEN = "[hidden]"
_SECRET_VARIABLE = re.compile(r"PASSWORD|SECRET|TOKEN|ACCESS_KEY")
_SHORTEST_SECRET = 8
"""A shorter value, such as `true`, would hide ordinary words."""
_IN_ADDRESS = re.compile(r"(?<=://)[^/\s]+(?=@)")
_IN_QUERY = re.compile(r"(?i)([?&][\w-]*(?:password|token|signature|credential)=)[^&\s'\"]+")


def redact(text: str) -> str:
    """Hide the logins inside addresses, and the values of environment variables that hold secrets."""
    for name, value in os.environ.items():
        if len(value) >= _SHORTEST_SECRET and _SECRET_VARIABLE.search(name):
            text = text.replace(value, _HIDDEN)
    return _IN_QUERY.sub(rf"\1{_HIDDEN}", _IN_ADDRESS.sub(_HIDDEN, text))
