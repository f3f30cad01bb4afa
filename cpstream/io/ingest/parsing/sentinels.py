"""Numbers that instruments write where they have no reading."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows

# Runs of nines, the ends of integer types (also in tenths and hundredths), and some makers' own.
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 8) for part in range(min(4, 8 - whole))]
_ENDS = [end / scale for end in (32766, 32767, 32768, 65535) for scale in (1, 10, 100)] + [2**31, 2**32]
_FLOATS = [1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 9.9e37, 9.91e37, 9.96921e36, 3.402823e38, 3.4028235e38]
_MAKERS = [888, 888.8, 6666, 6999, 7777, 7999, 8888, 9998, 88888]
_SIGNED = [sign * code for code in (*_NINES, *_ENDS, *_FLOATS, *_MAKERS) if code > 9.9 for sign in (1, -1)]
# These are also common readings, so they must recur, and lie further off.
_COMMON = {255, -9, -9.9, *(code for code in _SIGNED if -100 < code < 1000)}
# Single precision is all that some files keep.
_CODES = {np.float32(code): code for code in (*_SIGNED, *_COMMON, -127, -200, -999.25)}
_SORTED = np.sort(list(_CODES))
_TELLING = 10  # readings that show where a series lies


def sentinels(numbers: pl.Series, series: pl.Series, usual: Sequence[float]) -> Iterator[tuple[str, Rows]]:
    """Each code that lies apart from its series' readings, or if those are few the `usual`; and its rows."""
    with np.errstate(over="ignore"):
        single = (values := numbers.to_numpy()).astype(np.float32)
    within = _SORTED[(np.fmin.reduce(single) <= _SORTED) & (np.fmax.reduce(single) >= _SORTED)]
    if not len(within) or not (is_code := np.isin(single, within)).any():
        return
    is_code &= (values != 2**31) & (values != 2**32)  # sizes of memory: the codes are one less
    groups = [np.arange(len(series))]
    if (series != series[:1]).any():
        having = series.to_frame("of").with_row_index().filter(series.is_in(series.filter(is_code).implode()))
        groups = list(map(np.asarray, having.group_by("of", maintain_order=True).agg("index")["index"]))
    for rows in groups:
        rest, coded = values[rows[~is_code[rows] & ~np.isnan(values[rows])]], rows[is_code[rows]]
        for key in np.unique(single[coded]):
            code, own = _CODES[key], coded[single[coded] == key]
            may_recur = len(own) > 1 or own[0] in (rows[0], rows[-1])  # a file may end within a run
            is_outermost = (rest < code).all() or (rest > code).all()
            if (may_recur or (is_outermost and code not in _COMMON)) and _is_apart(
                code, rest, len(own) // 10, usual
            ):
                yield f"{values[own[0]] if abs(code) >= 2**31 else code:.10g}", own


def usual_readings(numbers: pl.Series) -> list[float]:
    """Some quantiles of a column, less codes; none if it has too few readings."""
    return _quantiles(numbers.filter(~numbers.cast(pl.Float32).is_in(_SORTED.tolist())).to_numpy())


def _quantiles(rest: Floats) -> list[float]:
    shares = np.linspace(0.01, 0.99, 15)
    return np.quantile(rest, shares, method="nearest").tolist() if len(rest) >= _TELLING else []


def _is_apart(code: float, rest: Floats, strays: int, usual: Sequence[float]) -> bool:
    """A true level has noise, and so other readings near it: more than a few `strays`."""
    if len(rest) < _TELLING or not np.ptp(rest):
        rest, strays = np.append(rest, usual), 0
        if abs(code) < 1000 and len(rest) and rest.min() < code < rest.max():
            return False  # so few readings leave a gap around any value amid them
    # A run at -9999 is no sensor's limit, and so may lie amid the readings.
    reach = abs(code) / (1000 if strays and -code in _NINES and code not in _COMMON else 10)
    if code in _COMMON and np.count_nonzero(abs(rest - code) <= reach) <= strays:
        if len(levels := np.unique(_quantiles(rest))) < 2:  # a switch may go between 0 and 255
            return False
        reach = max(reach, np.ptp(levels) / (4 if len(levels) >= _TELLING else 1))  # or in a few steps
        reach = max(reach, abs(code) / 2 * (abs(code) < 100))  # a percentage may go from 60 to 99
    is_setting = code in _ENDS and not len(rest)  # such as a limit of 65535 open files
    return not is_setting and bool(np.count_nonzero(abs(rest - code) <= reach) <= strays)
