"""Turn users' arrays and frames into a sample. pandas and polars are touched only if they are in use."""

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, Mask
from cpstream.core.errors import InputError, unknown
from cpstream.core.sample import Sample


@dataclass(frozen=True)
class Table:
    values: Floats  # (rows, columns)
    columns: list[Hashable]
    times: Any = None  # a pandas index


@dataclass(frozen=True)
class Data:
    """A sample, and the names and times by which its user knows it."""

    sample: Sample
    columns: list[Hashable]
    response: Hashable
    times: Any


def gather(X: Any, y: Any = None, weights: Any = None) -> Data:
    table = _table(X, "X")
    if not table.columns:
        raise InputError("X has no column of numbers. Give an array of shape (rows,) or (rows, columns).")
    response = None if y is None else _companion(y, "y", table)
    precision = None if weights is None else _companion(weights, "weights", table).values[:, 0]
    if precision is not None and (precision < 0).any():
        raise InputError(
            f"weights has a negative value in row {np.argmax(precision < 0)}. Use 0 to skip a row."
        )
    times = table.times if table.times is not None or response is None else response.times
    target, names = None if response is None else response.values[:, 0], tuple(map(str, table.columns))
    sample = Sample(table.values, target, precision, _can_break(times), *_clocks(times), names)
    name = response.columns[0] if response and isinstance(response.columns[0], str) else "y"
    return Data(sample, table.columns, name, times)


def per_column(min_change: Any, columns: list[Hashable]) -> Any:
    """One number, or a tuple in the columns' order. A mapping gives 0 to the columns that it leaves out."""
    if isinstance(min_change, Mapping) or _is(min_change, "pandas", "Series"):
        sizes = dict(min_change.items())
        for name in sizes.keys() - set(columns):
            raise InputError("min_change: " + unknown("column", str(name), map(str, columns)))
        return tuple(sizes.get(column, 0.0) for column in columns)
    if min_change is None or isinstance(min_change, Real | str):
        return min_change
    return tuple(np.ravel(min_change).tolist())


def _companion(values: Any, name: str, table: Table) -> Table:
    companion = _table(values, name)
    if companion.values.shape != (len(table.values), 1):
        raise InputError(
            f"{name} has the shape {companion.values.shape}, but needs one value for each of the "
            f"{len(table.values):,} rows of X."
        )
    if not (table.times is None or companion.times is None or table.times.equals(companion.times)):
        raise InputError(f"{name} and X have different indexes. Align them, or pass {name} as an array.")
    return companion


def _is(value: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name, ()) for name in classes))


def _table(data: Any, name: str) -> Table:
    if _is(data, "pandas", "Series", "DataFrame"):
        return _from_pandas(data.to_frame() if data.ndim == 1 else data, name)
    if _is(data, "polars", "Series"):
        return _from_polars(data.to_frame(data.name or "0"), name)
    if _is(data, "polars", "DataFrame", "LazyFrame"):
        return _from_polars(data.lazy().collect(), name)
    values = _numbers(data, name)
    if values.ndim not in (1, 2):
        raise InputError(f"{name} has the shape {values.shape}, but must be (rows,) or (rows, columns).")
    values = values[:, None] if values.ndim == 1 else values
    return Table(values, list(range(values.shape[1])))


def _numbers(data: Any, name: str) -> Floats:
    try:
        array = np.asanyarray(data)
        if array.dtype.kind not in "biufO" or (array.dtype == object and any(map(_is_text, array.flat))):
            raise TypeError(f"it holds {'text' if array.dtype.kind in 'OSUT' else array.dtype}")
        floats = array.astype(np.float64)  # a copy, since a result reads its rows long after the call
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers ({error}). Convert it, or leave it out.") from None
    return np.asarray(floats.filled(np.nan) if hasattr(floats, "filled") else floats)


def _is_text(value: Any) -> bool:
    return isinstance(value, str | bytes)


def _from_pandas(frame: Any, name: str) -> Table:
    import pandas as pd

    stamps = [place for place, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    times = frame.index
    if len(stamps) == 1 and not _is_temporal(times):
        times = pd.Index(frame.iloc[:, stamps[0]])
        frame = frame.iloc[:, [place for place in range(frame.shape[1]) if place != stamps[0]]]
    values = np.empty(frame.shape, order="F")
    for place, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            values[:, place] = column.to_numpy(np.float64, na_value=np.nan)
        else:
            cells = column.to_numpy(object, na_value=np.nan)
            values[:, place] = _numbers(cells, f"the column {label!r} of {name}")
    return Table(values, list(frame.columns), _checked_times(times.copy(deep=True), name))


def _from_polars(frame: Any, name: str) -> Table:
    import polars as pl

    stamps = frame.select(pl.selectors.date() | pl.selectors.datetime()).columns
    times = None
    if len(stamps) == 1:
        import pandas as pd

        times, frame = _checked_times(pd.Index(frame[stamps[0]].to_pandas()), name), frame.drop(stamps)
    for label, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            raise InputError(
                f"the column {label!r} of {name} must hold real numbers (it holds {dtype}). "
                "Convert it, or leave it out."
            )
    return Table(frame.cast(pl.Float64).to_numpy(writable=True), frame.columns, times)


def _is_temporal(index: Any) -> bool:
    return index.dtype.kind in "Mm" or index.inferred_type in ("period", "date", "datetime")


def _checked_times(index: Any, name: str) -> Any:
    """The index, if it can stand for times. Shuffled or repeated row labels cannot, and mean nothing."""
    is_label = index.dtype.kind in "iu" and index.name is None
    if is_label:
        return index if index.is_monotonic_increasing and index.is_unique else None
    if not (_is_temporal(index) or index.dtype.kind in "iuf"):
        return index if index.nlevels == 1 and index.is_unique else None
    if index.hasnans:
        raise InputError(f"the index of {name} has no time in row {index.isna().argmax()}. Drop such rows.")
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1])) + 1
        raise InputError(
            f"the time index of {name} is not sorted: row {row} ({index[row]}) comes before row {row - 1} "
            f"({index[row - 1]}). Sort the rows by time first, as with sort_index()."
        )
    return index


def _can_break(times: Any) -> Mask | None:
    return None if times is None or times.is_unique else ~np.asarray(times.duplicated())


def _clocks(times: Any) -> tuple[Floats | None, Floats | None]:
    """The `times` and `local_times` of a sample. Mere labels of rows are neither."""
    if times is None or (times.dtype.kind in "iu" and times.name is None):
        return None, None
    if times.dtype.kind in "iuf":
        return times.to_numpy(np.float64), None
    if not _is_temporal(times):
        return None, None
    import pandas as pd

    if times.inferred_type == "period":
        times = times.to_timestamp()
    elif times.dtype.kind not in "Mm":
        times = pd.to_datetime(times, utc=times.inferred_type == "datetime")
    is_zoned = getattr(times, "tz", None) is not None
    seconds = _seconds(times.tz_convert(None) if is_zoned else times)
    return seconds, _seconds(times.tz_localize(None)) if is_zoned else seconds


def _seconds(index: Any) -> Floats:
    stamps = np.asarray(index)
    tick = np.timedelta64(1, np.datetime_data(stamps.dtype))  # type: ignore[arg-type]
    return stamps.view(np.int64) / (np.timedelta64(1, "s") / tick)
