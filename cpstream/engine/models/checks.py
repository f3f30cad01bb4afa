"""Refuse what a model cannot use at once, not in the middle of a search."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from cpstream.core.errors import InputError

MOST_COLUMNS = 2000  # a fold's matrices of every pair of them then take about 400 MB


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


def check_width(model: str, n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise InputError(
            f"the model {model!r} fits every pair of columns, and so takes at most {MOST_COLUMNS:,}, "
            f"not {n_columns:,}. Choose fewer, or use the model 'kernel' or 'random_forest'."
        )


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
