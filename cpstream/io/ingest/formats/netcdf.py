"""NetCDF files whose times follow the CF conventions."""

import math
import re
import threading
import warnings
from collections.abc import Iterator
from datetime import datetime
from itertools import islice, product
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.content import Content
from cpstream.io.ingest.formats.records import Labelled, label_table
from cpstream.io.ingest.messages import first_line

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
KEY = "place"
_SINCE = re.compile(r"\s*([a-z]+?)s?\s+since\s+(.+)", re.IGNORECASE)
_UNITS = {"nanosecond n": 1, "microsecond u": 10**3, "millisecond msec m": 10**6, "second sec s": 10**9}
_UNITS |= {"minute min": 60 * 10**9, "hour hr h": 3600 * 10**9, "day d": 86400 * 10**9}
_NANOSECONDS = {name: size for names, size in _UNITS.items() for name in names.split()}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_NO_LEAPS = ("noleap", "365_day")
_ONE_AT_A_TIME = threading.Lock()  # the C library is not safe for threads

Place = dict[str, str]  # a label for each dimension beside the time


class MissingExtraError(InputError, ImportError):
    """As an ImportError it may pass, so the file is tried again though it has not changed."""


def read_netcdf(content: Content, most_rows: int | None) -> Iterator[Labelled | pl.DataFrame]:
    """The variables that run along the time. Each place in their other dimensions is a series."""
    try:
        import netCDF4
    except ImportError:
        raise MissingExtraError("NetCDF needs an extra: pip install 'cpstream[netcdf]'") from None
    whole = content.whole()
    batches = _batches(netCDF4, whole, most_rows)
    try:
        while True:
            with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
                batch = next(batches, None)
            if batch is None:
                return
            yield batch
    except InputError:
        raise
    except Exception as error:  # damage shows in many ways, and the content is already in memory
        raise InputError(f"it cannot be read as NetCDF. Is it cut off? {first_line(error)}") from None
    finally:
        with _ONE_AT_A_TIME:
            batches.close()


def _batches(library: Any, content: bytes, most_rows: int | None) -> Any:
    with _opened(library, content) as file:
        group = next((g for g in (file, *file.groups.values()) if _time_of(g) is not None), file)
        if (time := _time_of(group)) is None:
            raise InputError("no variable has units such as 'seconds since 2025-01-01', so it has no time.")
        variables = list(group.variables.values())
        size = sum(math.prod(variable.shape) for variable in variables)
        limits.check_unpacked(size, len(content), limits.MAX_UNPACKED)
        by_dimensions: dict[tuple[str, ...], list[Any]] = {}
        for variable in _values(variables, time):
            by_dimensions.setdefault(variable.dimensions, []).append(variable)
        if not by_dimensions:
            raise InputError(f"no numeric variable runs along {time.name!r}.")
        tables: dict[tuple[str, ...], list[Any]] = {}
        for dimensions, values in by_dimensions.items():
            wide = (name for name in dimensions if len(_dimension(values[0], name)) > 1)
            tables.setdefault(tuple(sorted(set(wide) - set(time.dimensions[-1:]))), []).extend(values)
        for across, values in tables.items():
            for batch in islice(_table(group, time, values, across), most_rows and 1):
                yield batch if batch.labels.width > 1 or any(tables) else batch.readings


def _opened(library: Any, content: bytes) -> Any:
    """The library reads a classic header in chunks that may pass a short file's end, so that is padded."""
    if not content.startswith(b"CDF") or len(content) > limits.MIB:
        return library.Dataset("partition", memory=content)
    ends = set()
    for padding in (b"\0", b"\1"):
        with library.Dataset("partition", memory=content + padding * 8192) as file:
            file.set_auto_maskandscale(False)
            ends.add(b"".join(v[(-1,) * v.ndim or ...].tobytes() for v in file.variables.values() if v.size))
    if len(ends) > 1:
        raise InputError("this NetCDF file is cut off.")
    return library.Dataset("partition", memory=content + bytes(8192))


def _time_of(group: Any) -> Any:
    def merit(variable: Any) -> tuple[bool, ...]:
        says = {_text(variable, "standard_name"), _text(variable, "axis"), variable.name.lower()}
        return variable.ndim > 0, bool(says & {"time", "T"}), variable.dimensions == (variable.name,)

    found = (v for v in group.variables.values() if _SINCE.match(_text(v, "units")) and _is_numeric(v))
    return max(found, key=merit, default=None)


def _values(variables: list[Any], time: Any) -> Iterator[Any]:
    """Not coordinates, bounds, flags with no meanings, other times, or the indices of ragged arrays."""
    named = (_text(v, name).split() for v in variables for name in ("coordinates", "bounds", "grid_mapping"))
    aside = {name for names in named for name in names}
    for variable in variables:
        marks = {"flag_masks", "instance_dimension", "sample_dimension", "cf_role"}
        marks |= set() if _text(variable, "flag_meanings") else {"flag_values"}
        if (
            _is_numeric(variable)
            and set(time.dimensions) <= set(variable.dimensions)
            and variable.name not in {*aside, *variable.dimensions}
            and not (marks & set(variable.ncattrs()) or _SINCE.match(_text(variable, "units")))
        ):
            yield variable


def _table(group: Any, time: Any, values: list[Any], across: tuple[str, ...]) -> Iterator[Labelled]:
    along = time.dimensions[-1] if time.ndim else ""
    n_times, sizes = time.shape[-1] if along else 1, [len(_dimension(values[0], name)) for name in across]
    limits.check_columns(len(values))
    limits.check_places(n_places := math.prod(sizes))
    stations, station_of_row = _stations(group, along, across)
    grid = list(map(dict, product(*([(name, label) for label in _labels(group, name)] for name in across))))
    limits.check_places(len(stations) * n_places)
    places = [station | place for station in stations for place in grid]
    labels = label_table(KEY, [",".join(map("=".join, place.items())) or "all" for place in places], places)
    step = max(1, limits.BATCH_CELLS // ((len(values) + 4) * max(n_places, 1)))
    for start in range(0, n_times * bool(n_places), step):
        rows = slice(start, min(start + step, n_times))
        shape = (rows.stop - start, *sizes)
        cells = [_cells(variable, along, rows, across, shape) for variable in (time, *values)]
        frame = pl.DataFrame([_times(cells[0], time), *cells[1:]])
        place = np.tile(np.arange(n_places), shape[0])
        if station_of_row is not None:
            place += n_places * np.repeat(station_of_row[rows], n_places)
        if time.ndim > 1:  # shorter series are padded
            frame, place = frame.filter(kept := cells[0].is_not_null()), place[kept.to_numpy()]
        yield Labelled(frame, labels[place])


def _cells(
    variable: Any, along: str, rows: slice, across: tuple[str, ...], shape: tuple[int, ...]
) -> pl.Series:
    """Unpacked, with fill values as nulls, time by time and place by place."""
    order = (along, *across)
    kept = [name for name in variable.dimensions if name in order]
    index = tuple(
        rows if name == along else slice(None) if name in across else 0 for name in variable.dimensions
    )
    cells = np.ma.asarray(variable[index or ...]).transpose(
        [kept.index(name) for name in order if name in kept]
    )
    cells = cells.reshape([size if name in kept else 1 for name, size in zip(order, shape, strict=True)])
    numbers, missing = (
        np.broadcast_to(part, shape).ravel() for part in (cells.data, np.ma.getmaskarray(cells))
    )
    column = pl.Series(variable.name, numbers.astype(numbers.dtype.newbyteorder("=")), nan_to_null=True)
    if "flag_values" in variable.ncattrs():
        meanings = zip(
            np.ravel(variable.flag_values).tolist(), _text(variable, "flag_meanings").split(), strict=False
        )
        column = column.replace_strict(dict(meanings), default=None, return_dtype=pl.String)
    return column.scatter(np.flatnonzero(missing), None)


def _stations(group: Any, along: str, across: tuple[str, ...]) -> tuple[list[Place], np.ndarray | None]:
    """Those that share one dimension of times, in a ragged array, and each row's; or the file's only one."""
    for variable in group.variables.values():
        if _text(variable, "sample_dimension") == along != "":
            name, counts = variable.dimensions[0], np.ma.filled(variable[:], 0)
            rows = np.searchsorted(np.cumsum(counts), np.arange(len(_dimension(variable, along))), "right")
        elif (name := _text(variable, "instance_dimension")) and variable.dimensions == (along,):
            rows = np.ma.filled(variable[:].astype(np.int64), -1)
        else:
            continue
        stations = [{name: label} for label in _labels(group, name)]
        if ((rows < 0) | (rows >= len(stations))).any():
            raise InputError(f"{variable.name!r} leaves some readings with no {name}.")
        return stations, rows
    for variable in filter(_is_identifier, group.variables.values()):
        if not set(variable.dimensions) & {along, *across} and len(labels := _spelt(variable)) == 1:
            name = variable.dimensions[0] if variable.ndim > (variable.dtype == "S1") else "station"
            return [{name: labels[0]}], None
    return [{}], None


def _labels(group: Any, dimension: str) -> list[str]:
    """The stations' names, or else the coordinates, or else the positions from 0."""
    size = len(_dimension(group, dimension))
    limits.check_places(size)
    along = (v for v in group.variables.values() if v.dimensions[:1] == (dimension,))
    own = [v for v in along if v.ndim == 1 + (v.dtype == "S1")]
    others = (v for v in own if v.name == dimension or not _is_numeric(v))
    for variable in (*filter(_is_identifier, own), *others):
        if len(set(labels := _spelt(variable))) == size:
            return labels
    return list(map(str, range(size)))


def _spelt(variable: Any) -> list[str]:
    variable.set_auto_chartostring(False)
    cells = np.atleast_1d(np.ma.getdata(variable[...]))
    if cells.dtype == "S1":
        return [b"".join(row).decode(errors="replace").strip() for row in cells.reshape(-1, cells.shape[-1])]
    return [str(cell).removesuffix(".0" * (cells.dtype.kind == "f")) for cell in cells.ravel()]


def _times(counts: pl.Series, variable: Any) -> pl.Series:
    """In UTC, as CF has it."""
    import cftime

    unit, origin = _SINCE.match(_text(variable, "units")).groups()  # type: ignore[union-attr]
    calendar = _text(variable, "calendar").lower() or "standard"
    if not (size := _NANOSECONDS.get(unit.lower())) or calendar not in (*_REAL_CALENDARS, *_NO_LEAPS):
        raise InputError(
            f"its times count {unit}s in the calendar {calendar!r}, and so are no real dates. "
            "Convert them to days of the standard calendar."
        )
    if counts.dtype.is_float() and size > 1:  # a fraction of a day is not exact to a microsecond
        grain = min(size, 10**6 if size > 10**9 else 10**3)
        counts, size = (counts.cast(pl.Float64) * (size // grain)).round(), grain
    zero = cftime.num2date(0, f"seconds since {origin}", calendar)
    since_1970 = zero - cftime.datetime(1970, 1, 1, calendar=calendar, has_year_zero=zero.has_year_zero)
    tick = 1 if size == 1 else 1000
    step, shift = size // tick, since_1970 // datetime.resolution * (1000 // tick)
    # Integers keep every digit, and their sum is right even if a term overflows. Floats tell if the sum does.
    rough = counts.cast(pl.Float64) * step + float(shift)
    exact = counts.cast(pl.Int64, strict=False) * step + ((shift + 2**63) % 2**64 - 2**63)
    ticks = exact.zip_with((rough.abs() < 9e18).fill_null(True), rough.clip(-9e18, 9e18).cast(pl.Int64))
    if calendar in _NO_LEAPS:
        day = 86400 * 10**9 // tick
        years, days = 1970 + ticks // (365 * day), ticks // day % 365
        leap_days = _leap_years(years - (days < 59).cast(pl.Int64)) - _leap_years(1969)
        ticks += leap_days * day
    return ticks.cast(pl.Datetime("ns" if tick == 1 else "us", "UTC"))


def _leap_years(up_to: Any) -> Any:
    return up_to // 4 - up_to // 100 + up_to // 400


def _dimension(owner: Any, name: str) -> Any:
    group = owner.group() if hasattr(owner, "get_dims") else owner
    return group.dimensions[name] if name in group.dimensions else _dimension(group.parent, name)


def _is_identifier(variable: Any) -> bool:
    return _text(variable, "cf_role") in ("timeseries_id", "trajectory_id")


def _is_numeric(variable: Any) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "fiu"


def _text(variable: Any, attribute: str) -> str:
    return str(variable.getncattr(attribute)) if attribute in variable.ncattrs() else ""
