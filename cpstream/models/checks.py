"""Refuse a model's settings when it is made, not in the middle of a search."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from cpstream.errors import InputError


def check_grid(**grids: Any) -> None:
    for name, grid in grids.items():
        if not (isinstance(grid, Collection) and len(grid) and all(map(_is_positive, grid))):
            raise InputError(f"{name} is {grid!r}, but must be a list of positive numbers.")


def check_positive(**settings: Any) -> None:
    for name, value in settings.items():
        if not _is_positive(value):
            raise InputError(f"{name} is {value!r}, but must be a positive number.")


def check_counts(**settings: Any) -> None:
    for name, value in settings.items():
        if not (isinstance(value, Integral) and _is_positive(value)):
            raise InputError(f"{name} is {value!r}, but must be a whole number from 1 up.")


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
