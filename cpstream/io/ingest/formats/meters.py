"""Meters' exports with a day in each row: under a column for each time of day, or as AEMO's NEM12."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats.records import Labelled
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import dates, names

_CLOCK = re.compile(r"(?i)\D*(\d\d?:[0-5]\d(?::\d\d)?(?: ?[ap]m\b)?).*")
_NUMBERED = re.compile(r"(?i)(?:h|he|hh|hr|hour(?: ending)?|p|period|sp|int|interval|kwh)?[ _-]?(\d{1,3})h?")
_OF_THE_DAY = {"total", "sum", "mean", "avg", "average", "min", "max", "peak"}  # no readings of its intervals
# The minutes of each, by the number of intervals. The day on which summer time ends has an hour more.
_MINUTES = {24: 60, 25: 60, 48: 30, 50: 30, 96: 15, 100: 15, 144: 10, 288: 5}


def as_long(frame: pl.DataFrame, options: ReadOptions, warn: Warn) -> pl.DataFrame:
    """With the columns `clock` and `value` in place of those for the times of day, if it has such."""
    if any(_CLOCK.fullmatch(name) or _NUMBERED.fullmatch(name) for name in options.values):
        return frame
    short = r"^\d\d?(?= ?[aApP][mM]$)" + r"|^\d{4}$" * ("0100" in frame)  # 1 AM, or 0100
    spelt = {name: re.sub(short, lambda m: f"{m[0][:2]}:{m[0][2:]:0<2}", name) for name in frame.columns}
    clocks = {name: found[1] for name in frame.columns if (found := _CLOCK.fullmatch(spelt[name]))}
    if len(set(clocks.values())) < max(4, 0.9 * len(clocks)) and not (clocks := _numbered(frame, warn)):
        return frame
    if re.fullmatch(
        r"(?i)(1[89]|2\d|.*pm).* (0?0:00|12:00(:00)? ?am)(:00)?", " ".join([*clocks.values()][-2:])
    ):
        clocks[list(clocks)[-1]] = "24:00"
    rest = [
        name for name in frame.columns if name not in clocks and _OF_THE_DAY.isdisjoint(names.words(name))
    ]
    clock, value = names.tidy([*rest, "clock", "value"])[-2:]
    cells = pl.concat_list(pl.col(list(clocks)).cast(pl.String)).alias(value)
    long = frame.select(*rest, cells, pl.lit([*clocks.values()]).alias(clock)).explode(clock, value)
    is_total = pl.first().cast(pl.String).str.to_lowercase().is_in(_OF_THE_DAY).fill_null(False)
    return long.filter(pl.col(value).str.strip_chars() != "", ~is_total)


def _numbered(frame: pl.DataFrame, warn: Warn) -> dict[str, str]:
    """Intervals counted from 0 or 1, in a table of whole days. Each is dated to its start."""
    slots = {name: int(found[1]) for name in frame.columns if (found := _NUMBERED.fullmatch(name))}
    offsets = {number - place for place, number in enumerate(slots.values())}
    if len(slots) not in _MINUTES or offsets not in ({0}, {1}):
        return {}
    texts = [str(cell) for row in frame.drop(slots).head(5).rows() for cell in row]
    is_dated = any(map(dates.is_stamp, texts)) or names.first_named(frame.columns, "day")
    if not is_dated or re.search(r"[1-9]\d?:\d\d|:0?[1-9]", " ".join(texts)):
        return {}
    warn(f"its {len(slots)} numbered columns are read as a day's intervals. If not, give --values.")
    return {name: _clock(place * _MINUTES[len(slots)]) for place, name in enumerate(slots)}


def is_nem12(start: bytes) -> bool:
    return bool(re.match(rb'\s*("?100"?,"?NEM12|200,\w{10},.*\n300,\d{8},)', start))


def read_nem12(blocks: Iterable[bytes]) -> Iterator[Labelled]:
    """Record 200 names a channel, 300 holds its day, and 400 grades part of that. N stands for no data."""
    channel, days = dict[str, Any](), list[dict[str, Any]]()
    for row in csv.reader(line for block in blocks for line in block.decode(errors="replace").splitlines()):
        try:
            if row[:1] == ["200"]:
                clocks = list(map(_clock, range(0, 1440, int(row[8]))))
                channel = {"channel": f"{row[1]}/{row[4]}", "nmi": row[1], "suffix": row[4], "clock": clocks}
            elif row[:1] == ["300"]:
                method = "NAEFSV".index(row[2 + (count := len(channel["clock"]))][0])
                days.append(channel | {"date": row[1], "value": row[2:][:count] if method else [""] * count})
            elif row[:1] == ["400"] and row[3].startswith("N"):
                for place in range(int(row[1]) - 1, int(row[2])):
                    days[-1]["value"][place] = ""
        except (ValueError, LookupError):
            raise InputError(f"{','.join(row)[:40]!r} is no record of NEM12. Is it cut off?") from None
    for start in range(0, len(days), 5000):
        part = pl.DataFrame(days[start : start + 5000]).explode("clock", "value")
        yield Labelled(part.select(time=pl.format("{} {}", "date", "clock"), value="value"), part[:, :3])


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"
