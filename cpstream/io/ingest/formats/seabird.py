"""Sea-Bird's converted files, whose notes name the columns and give the time its origin."""

import re

import polars as pl

from cpstream.io.ingest.notation import names

_YEAR_2000 = 946_684_800  # seconds since 1970


def is_cnv(start: bytes) -> bool:
    return start.startswith(b"*") and b"\n# name 0 = " in start and b"\n*END*" in start


def readings(frame: pl.DataFrame, start: bytes) -> pl.DataFrame:
    notes = start.partition(b"\n*END*")[0].decode(errors="replace")
    if len(named := re.findall(r"^# name \d+ = ([^:\n]+)", notes, re.MULTILINE)) != frame.width:
        return frame
    frame = frame.rename(dict(zip(frame.columns, names.tidy(named), strict=True)))
    for bad in re.findall(r"^# bad_flag = (-[0-9.]+e-[0-9]+)", notes, re.MULTILINE):
        frame = frame.with_columns(
            pl.when(pl.all().cast(pl.Float64, strict=False).ne_missing(float(bad))).then(pl.all())
        )
    for clock, origin in (("timeK", _YEAR_2000), ("timeQ", _YEAR_2000), ("timeN", 0), ("timeY", 0)):
        if clock in frame and "time" not in frame:
            seconds = frame[clock].cast(pl.Float64, strict=False) + origin
            frame = frame.drop(clock).with_columns(time=(seconds * 1e6).cast(pl.Datetime("us"), strict=False))
    return (
        frame.drop("timeS", "timeM", "timeH", "timeJ", "timeJV2", strict=False) if "time" in frame else frame
    )
