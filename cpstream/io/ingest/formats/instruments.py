"""Tables with no header, whose format names the columns: EnergyPlus' weather, and Sea-Bird's casts."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats.delimited import read_delimited
from cpstream.io.ingest.formats.dialect import Dialect
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names

# By EnergyPlus' data dictionary: each field, and the value from which on it is missing. Codes have none.
_TIME = ["year", "month", "day", "hour", "minute"]
_FIELDS = {
    **{"source": None, "dry_bulb": 99.9, "dew_point": 99.9, "humidity": 999, "pressure": 999_999},
    **dict.fromkeys(["extraterrestrial_horizontal", "extraterrestrial_direct", "infrared"], 9999),
    **dict.fromkeys(["global_radiation", "direct_radiation", "diffuse_radiation"], 9999),
    **dict.fromkeys(["global_illuminance", "direct_illuminance", "diffuse_illuminance"], 999_900),
    **{"zenith_luminance": 9999, "wind_direction": 999, "wind_speed": 999, "sky_cover": 99},
    **{"opaque_sky_cover": 99, "visibility": 9999, "ceiling": 99_999, "observed": None, "weather": None},
    **{"precipitable_water": 999, "aerosol_depth": 0.999, "snow_depth": 999, "days_since_snow": 99},
    **{"albedo": 999, "precipitation": 999, "precipitation_hours": 99},
}
_EPW = Dialect(",", [*_TIME, *_FIELDS], len(_TIME) + len(_FIELDS), 8, frozenset())
_ORIGINS = {"timeK": 946_684_800, "timeQ": 946_684_800, "timeN": 0, "timeY": 0}  # of seconds: 2000, or 1970


def is_epw(start: bytes) -> bool:
    return bool(re.match(rb"LOCATION,(.*\n){7}DATA PERIODS,", start))


def read_epw(blocks: Iterable[bytes], options: ReadOptions, warn: Warn) -> Iterator[pl.DataFrame]:
    """A typical year has each month from another year. Its rows are all dated to the year of the first."""
    year, month, told = None, None, False
    for frame in read_delimited(blocks, _EPW, None, options, warn):
        numbers = frame.select(pl.all().cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False))
        if not len(numbers := numbers.filter(pl.any_horizontal(pl.all().is_not_null()))):
            continue
        months = numbers["month"].fill_null(strategy="forward")
        new_years = (months < months.shift(fill_value=month or 0)).fill_null(False).cum_sum()
        years = new_years + (year or numbers["year"].drop_nulls().first() or 0.0)
        if not told and (told := bool((years != numbers["year"]).any())):
            warn(f"its months are of different years, and are all dated from {years[0]:.0f} on.")
        year, month = years[-1], months[-1]
        # A row is dated to the end of its interval. Hours count from 1, and 0 minutes stand for 60.
        yield numbers.select(
            years.alias("year"),
            "month",
            "day",
            pl.col("hour") - (pl.col("minute") % 60 > 0).cast(pl.Float64),
            pl.col("minute") % 60,
            *(pl.when(pl.col(name) < missing).then(name) for name, missing in _FIELDS.items() if missing),
        )


def as_seabird(frame: pl.DataFrame, start: bytes) -> pl.DataFrame:
    """With the names, the code for no reading and the clock that its notes give, if they are Sea-Bird's."""
    notes = start.partition(b"\n*END*")[0].decode(errors="replace") if start.startswith(b"*") else ""
    if len(named := re.findall(r"(?m)^# name \d+ = ([^:\n]+)", notes)) != frame.width:
        return frame
    frame.columns = names.tidy(named)
    for bad in map(float, re.findall(r"(?m)^# bad_flag = (-\d\.\d+e-\d+)", notes)):
        frame = frame.select(pl.when(pl.all().cast(pl.Float64, strict=False).ne_missing(bad)).then(pl.all()))
    if not (clock := next((name for name in _ORIGINS if name in frame), None)):
        return frame
    ticks = (frame[clock].cast(pl.Float64, strict=False) + _ORIGINS[clock]) * 1e6
    return frame.select(pl.exclude("^time.*$"), time=ticks.cast(pl.Datetime("us"), strict=False))
