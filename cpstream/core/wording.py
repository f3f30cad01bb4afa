"""Numbers and lengths of time as an operator would say them, and text as a terminal may show it."""

import math
import re

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))
# Control characters but for tabs and line feeds, overrides of direction, and bytes that are no text.
_STEERING = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: object) -> str:
    """With escapes spelt out, so that a name from a file cannot steer the terminal."""
    return _STEERING.sub(lambda found: ascii(found[0])[1:-1], str(text))


def number(value: float, digits: int = 3) -> str:
    text = f"{value + 0.0:.{digits}g}"
    if 1000 <= abs(value) < 1e15 or ("e+" in text and abs(value) < 1000):
        return f"{value:,.{max(digits - 1 - int(math.log10(abs(value))), 0)}f}"
    return text


def moved(before: float, after: float) -> str:
    """Such as "rose from 0.4 to 2.1", with enough digits to show the difference."""
    digits, change = 3, abs(after - before)
    if 0 < change < math.inf:
        ratio = max(abs(before), abs(after)) / change
        digits = 2 if ratio < 2 else min(2 + math.ceil(math.log10(ratio / 2)), 15)
    verb = "rose" if after > before else "fell" if after < before else "went"
    return f"{verb} from {number(before, digits)} to {number(after, digits)}"


def duration(seconds: float) -> str:
    name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1] or seconds == unit[1]), _UNITS[-1])
    return f"{number(seconds / size, 2 if seconds < 99 * size else 3)} {name}"
