"""The settings of detection, checked once for Python, the command line and stored runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from cpstream.core.errors import InputError, unknown

METHODS = ("recv", "cf", "cf-cv", "cf-ho", "in", "in-cv", "in-ho")
SEARCHES = ("auto", "op", "pelt", "seedbs", "wbs", "binseg", "moving")
SPLITS = ("blockwise", "interleaved")
WINDOW = 8000

Auto = Literal["auto"]


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `cpstream.detect`, which documents them."""

    model: Any = "auto"
    false_alarm_rate: float = 0.01
    min_change: float | tuple[float, ...] | None = None
    period: float | Auto | None = "auto"
    n_breaks: int | None = None
    min_size: int | Auto = "auto"
    method: str = "recv"
    search: str = "auto"
    penalty: float | Literal["auto", "holdout"] = "auto"
    folds: int = 5
    split: str = "blockwise"
    buffer: int | Auto = "auto"
    prewhiten: bool | Auto = "auto"
    coverage: float | Auto = "auto"
    random_state: int = 0

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("search", SEARCHES), ("split", SPLITS)):
            if getattr(self, name) not in choices:
                raise InputError(unknown(name, str(getattr(self, name)), choices))
        for name, words, accepts, expected in _RULES:
            value = getattr(self, name)
            is_word = (value is None or isinstance(value, str)) and value in words
            if not (is_word or accepts(value)):
                options = " or ".join([expected, *map(repr, words)])
                raise InputError(f"{name} is {value!r}, but must be {options}.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _whole(least: int) -> Callable[[Any], bool]:
    return lambda value: _is_number(value) and isinstance(value, Integral) and int(value) >= least


def _is_size(value: Any) -> bool:
    return all(_is_number(size) and size >= 0 for size in (value if isinstance(value, tuple) else [value]))


_RULES: list[tuple[str, tuple[str | None, ...], Callable[[Any], bool], str]] = [
    ("false_alarm_rate", (), lambda rate: _is_number(rate) and 0 < rate < 1, "between 0 and 1"),
    ("min_change", (None,), _is_size, "a number from 0 up, one such number per column"),
    ("period", ("auto", None), lambda rows: _is_number(rows) and rows >= 2, "at least 2 rows"),
    ("n_breaks", (None,), _whole(0), "a whole number from 0 up"),
    ("min_size", ("auto",), _whole(1), "a whole number from 1 up"),
    ("penalty", ("auto", "holdout"), lambda cost: _is_number(cost) and cost >= 0, "a number from 0 up"),
    ("folds", (), _whole(2), "a whole number from 2 up"),
    ("buffer", ("auto",), _whole(0), "a whole number from 0 up"),
    ("prewhiten", ("auto",), lambda flag: isinstance(flag, bool), "True, False"),
    ("coverage", ("auto",), lambda share: _is_number(share) and 0 < share <= 1, "above 0 and at most 1"),
    ("random_state", (), _whole(0), "a whole number from 0 up"),
]
