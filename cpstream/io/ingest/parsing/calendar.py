"""A time that is written in parts, such as a year, a day of the year and hhmm."""

from collections.abc import Mapping

import polars as pl

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def spelt(parts: Mapping[str, pl.Series]) -> pl.Series:
    """One text for each row, from the text of each part. Parts that make no time are kept as they are."""
    frame = pl.DataFrame(dict(parts))
    as_written = pl.concat_str(pl.all(), separator=" ")
    clock = pl.col("clock") if "clock" in frame else _clock(frame)
    if "millisecond" in frame:
        fraction = _padded(_number("millisecond").fill_null(0), 3)
        clock = clock.str.replace(r"(:\d\d:\d\d)(?:\.0+)?( |$)", "${1}." + fraction + "${2}")
    if "half" in frame:
        clock += " " + pl.col("half").str.normalize("NFKC")
    stamp = pl.concat_str(_date(frame), clock, separator=" ")
    return frame.select(stamp.fill_null(as_written)).to_series()


def number(text: pl.Expr, part: str) -> pl.Expr:
    """A spreadsheet may have grouped a year or a clock as 2,025."""
    if part in ("year", "hhmm", "hhmmss"):
        text = text.str.replace(r"^([1-9][0-9]{0,2})[^0-9]([0-9]{3})([.,]0+)?$", "${1}${2}")
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _number(part: str) -> pl.Expr:
    return number(pl.col(part), part)


def _padded(number: pl.Expr, digits: int = 2) -> pl.Expr:
    return number.cast(pl.Int64, strict=False).cast(pl.String).str.zfill(digits)


def _date(frame: pl.DataFrame) -> pl.Expr:
    if "date" in frame:
        return pl.col("date")
    year = _number("year")
    year = _padded(pl.when(year < 69).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year), 4)
    if "month" not in frame:
        ordinal = pl.format("{} {}", year, _padded(_number("yearday"), 3))
        return ordinal.str.to_date("%Y %j", strict=False).cast(pl.String)
    month, day = (
        _padded(_number(p)).fill_null(pl.col(p)) if p in frame else pl.lit("01") for p in ("month", "day")
    )
    return pl.format("{}-{}-{}", year, month, day)


def _clock(frame: pl.DataFrame) -> pl.Expr:
    fields = {part: _number(part) for part in _SECONDS if part in frame}
    for part, last in (("hhmm", 100), ("hhmmss", 1)):
        if part in frame:
            digits = _number(part) * last
            fields = {"hour": digits // 10**4, "minute": digits // 100 % 100, "second": digits % 100} | fields
    if "second" not in fields and "yearday" in frame and not fields:
        fields = {"hour": _number("yearday") % 1 * 24}
    seconds = sum((field * _SECONDS[part] for part, field in fields.items()), pl.lit(0.0))
    # A fraction of an hour is seldom exact to the second.
    ticks = ((seconds if "second" in fields else seconds.round()) * 1e6).round().cast(pl.Int64, strict=False)
    valid = pl.all_horizontal(pl.lit(True), *(field.is_between(0, 60) for field in fields.values()))
    whole = (_padded(ticks // (size * 10**6) % 60) for size in _SECONDS.values())
    return pl.when(valid).then(pl.format("{}:{}:{}.{}", *whole, _padded(ticks % 10**6, 6)))
