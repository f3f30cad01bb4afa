"""The settings of detection, checked once for Python, the command line and stored runs."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from cpstream.core.durations import parse_duration
from cpstream.core.errors import InputError, unknown
from cpstream.core.flags import flag

METHODS = ("recv", "cf", "cf-cv", "cf-ho", "in", "in-cv", "in-ho")
SEARCHES = ("auto", "op", "pelt", "seedbs", "wbs", "binseg", "moving")
SPLITS = ("blockwise", "interleaved")
WINDOW = 8000

Auto = Literal["auto"]


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `cpstream.detect`, which documents them."""

    model: Any = flag("auto", "NAME", "What a segment looks like. Default: auto; copy_number for genomes.")
    false_alarm_rate: float = flag(0.01, "P", "The chance of any break in a steady window. Default: 0.01.")
    min_change: float | tuple[float, ...] | None = flag(
        None, "X", "Ignore smaller changes of level: one size, or one for each of --values."
    )
    period: Any = flag(
        "auto", "LENGTH", "A cycle's rows or duration, such as 288 or 1d,1w; or 'none'. Default: auto."
    )
    n_breaks: int | None = flag(None, "N", "A known number of breaks.")
    min_size: int | Auto = flag("auto", "ROWS", "The shortest segment. Default: auto.")
    counters: tuple[str, ...] | Auto = flag(
        "auto", "COL,...", "Totals that restart, to be read as rates, or 'none'. Default: auto."
    )
    angles: tuple[str, ...] = flag((), "COL,...", "Directions in degrees, where 360 is 0.")
    method: str = flag("recv", "NAME", f"How a segment is scored: {', '.join(METHODS)}.", rare=True)
    search: str = flag("auto", "NAME", f"How breaks are looked for: {', '.join(SEARCHES)}.", rare=True)
    penalty: float | Literal["auto", "holdout"] = flag(
        "auto", "X", "The price of a break: auto, holdout, or a number in units of the loss.", rare=True
    )
    folds: int = flag(5, "N", "The folds of a segment. Default: 5.", rare=True)
    split: str = flag("blockwise", "NAME", "The kind of folds: blockwise or interleaved.", rare=True)
    buffer: int | Auto = flag("auto", "ROWS", "Rows kept between a fold and its training rows.", rare=True)
    prewhiten: bool | Auto = flag("auto", "WHEN", "Filter a regression's rows: auto, yes or no.", rare=True)
    coverage: float | Auto = flag(
        "auto", "SHARE", "The least share of a segment that a reused model was fitted on.", rare=True
    )
    random_state: int = flag(0, "N", "The seed of models and searches that draw at random.", rare=True)

    def __post_init__(self) -> None:
        for name in ("counters", "angles"):
            object.__setattr__(self, name, _column_names(name, getattr(self, name)))
        object.__setattr__(self, "period", _periods(self.period))
        for name, choices in (("method", METHODS), ("search", SEARCHES), ("split", SPLITS)):
            if getattr(self, name) not in choices:
                raise InputError(unknown(name, str(getattr(self, name)), choices))
        for name, words, accepts, expected in _RULES:
            value = getattr(self, name)
            is_word = (value is None or isinstance(value, str)) and value in words
            if not (is_word or accepts(value)):
                options = " or ".join([expected, *map(repr, words)])
                raise InputError(f"{name} is {value!r}, but must be {options}.")


def _column_names(setting: str, given: Any) -> tuple[str, ...] | str:
    """One name or several, or an array's column numbers; None for none."""
    if isinstance(given, str | Integral) and not isinstance(given, bool):
        return "auto" if setting == "counters" and given == "auto" else (str(given),)
    if given is None or isinstance(given, Iterable):
        return () if given is None else tuple(map(str, given))
    raise InputError(f"{setting} is {given!r}, but must be a list of columns, or None.")


def _periods(given: Any) -> Any:
    """In a form that can be stored: rows as numbers, durations as text, and several as a tuple."""
    if given is None or (isinstance(given, str) and given == "auto"):
        return given
    if isinstance(given, str) or not isinstance(given, Iterable):
        return _period(given)
    periods = tuple(map(_period, given))
    return periods[0] if len(periods) == 1 else periods or None


def _period(given: Any) -> float | str:
    length = given
    with suppress(InputError, TypeError):
        if isinstance(given, np.timedelta64):
            length = timedelta(seconds=float(given / np.timedelta64(1, "s")))
        elif isinstance(given, str):
            length = parse_duration(given.translate(str.maketrans("DHW", "dhw")), "period")
    if isinstance(length, timedelta) and length > timedelta(0):
        return f"{length.total_seconds():f}".rstrip("0").rstrip(".") + "s"
    if _is_number(length) and not isinstance(given, np.timedelta64) and length >= 2:
        return int(length) if isinstance(length, Integral) else float(length)
    raise InputError(
        f"period is {given!r}, but must be at least 2 rows, a duration such as '90min' or '1d', "
        "a list of those, 'auto' or None."
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _whole(least: int) -> Callable[[Any], bool]:
    return lambda value: _is_number(value) and isinstance(value, Integral) and int(value) >= least


def _is_size(value: Any) -> bool:
    return all(_is_number(size) and size >= 0 for size in (value if isinstance(value, tuple) else [value]))


_RULES: list[tuple[str, tuple[str | None, ...], Callable[[Any], bool], str]] = [
    ("false_alarm_rate", (), lambda rate: _is_number(rate) and 0 < rate < 1, "between 0 and 1"),
    ("min_change", (None,), _is_size, "a number from 0 up, one such number per column"),
    ("n_breaks", (None,), _whole(0), "a whole number from 0 up"),
    ("min_size", ("auto",), _whole(1), "a whole number from 1 up"),
    ("penalty", ("auto", "holdout"), lambda cost: _is_number(cost) and cost >= 0, "a number from 0 up"),
    ("folds", (), _whole(2), "a whole number from 2 up"),
    ("buffer", ("auto",), _whole(0), "a whole number from 0 up"),
    ("prewhiten", ("auto",), lambda choice: isinstance(choice, bool), "True, False"),
    ("coverage", ("auto",), lambda share: _is_number(share) and 0 < share <= 1, "above 0 and at most 1"),
    ("random_state", (), _whole(0), "a whole number from 0 up"),
]
