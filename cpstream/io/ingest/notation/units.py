"""Units that differ only in scale, as dashboards choose them cell by cell."""

import re

from cpstream.io.ingest.notation.spelling import PREFIXED

MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "Tri": 1e12}  # of a bare number
_PREFIXES = {
    **{"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "h": 100.0},
    **{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15},
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)},
}
_SECONDS = {"sec": 1, "min": 60, "h": 3600, "hour": 3600, "d": 86400, "day": 86400, "week": 604800}
_BASES = f"{PREFIXED}|b|bit|bps|Bps|pps|Ah|eV|(?:ops|req|io|rd|wr|p|c)(?=/)"
_SCALED = re.compile(rf"({'|'.join(_PREFIXES)}) ?({_BASES})([23]?)(/.+)?")


def ratio(unit: str, to: str) -> float | None:
    """How many `to` make one `unit`, if both measure the same. A bare number has the unit ""."""
    (base, size), (other, other_size) = _scale(unit), _scale(to)
    return size / other_size if base == other else None


def can_be_scaled(unit: str) -> bool:
    return unit in MULTIPLES or unit.removesuffix("s") in _SECONDS or bool(_SCALED.fullmatch(unit))


def _scale(unit: str) -> tuple[str, float]:
    if unit in MULTIPLES:
        return "", MULTIPLES[unit]
    if seconds := _SECONDS.get(unit.removesuffix("s")):
        return "s", seconds
    if not (parts := _SCALED.fullmatch(unit)):
        return unit, 1.0
    prefix, base, power, per = parts.groups("")
    return base + power + per, _PREFIXES[prefix] ** int(power or 1)
