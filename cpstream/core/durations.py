"""Lengths of time, as users write them."""

import math
import re
from datetime import timedelta
from typing import Any

from cpstream.core.errors import InputError

Duration = timedelta | float  # the latter where times are plain numbers

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(us|ms|min|[smhdw])\s*")


def parse_duration(given: Any, flag: str) -> Duration | None:
    """`90s`, `1h30m` or `7d`; a plain number, for times that are numbers; or `none`."""
    text = str(given).strip()
    if text.lower() == "none":
        return None
    try:
        if text and not _AMOUNT.sub("", text):
            seconds = sum(float(count) * _SECONDS[unit] for count, unit in _AMOUNT.findall(text))
            if duration := timedelta(seconds=seconds):
                return duration
        elif 0 < float(text) < math.inf:
            return float(text)
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{flag} is {given!r}, but must be a duration such as 90s, 2h or 7d, or a number above 0."
    )
