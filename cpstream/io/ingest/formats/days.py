"""Meters' exports with a day in each row: under a column for each time of day, or as AEMO's NEM12."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats.labelled import Labelled
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import kind_of_cell

_CLOCK = re.compile(r"(?i)(?:1899-12-3\d |\D*)(\d\d?:[0-5]\d(?::\d\d)?(?: ?[ap]m\b)?).*")
_NUMBERED = re.compile(r"(?i)(?:h|he|hh|hr|hour(?: ending)?|p|period|sp|int|interval|kwh)?[ _-]?(\d{1,3})h?")
# The minutes of each, by the number of intervals. The day on which summer time ends has an hour more.
_MINUTES = {24: 60, 25: 60, 48: 30, 50: 30, 96: 15, 100: 15, 144: 10, 288: 5}


def as_long(frame: pl.DataFrame, values: Sequence[str], warn: Warn) -> pl.DataFrame:
    """With the columns `clock` and `value` in place of those for the times of day, if it has such."""
    if any(_CLOCK.fullmatch(name) or _NUMBERED.fullmatch(name) for name in values):
        return frame
    clocks = {name: found[1] for name in frame.columns if (found := _CLOCK.fullmatch(name))}
    if len(set(clocks.values())) < max(4, 0.9 * len(clocks)) and not (clocks := _numbered(frame, warn)):
        return frame
    if re.fullmatch("0?0:00(:00)?|12:00(:00)? ?[aA][mM]", clocks[last := list(clocks)[-1]]):
        clocks[last] = "24:00"
    rest = frame.drop(clocks)
    # A day's total is no reading of its intervals.
    rest = rest.drop(
        name for name in rest.columns if re.search(r"(?i)\b(total|sum|mean|min|max|av[eg]\w*)\b", name)
    )
    clock, value = names.tidy([*rest.columns, "clock", "value"])[-2:]
    cells = frame.select(pl.concat_list(pl.col(list(clocks)).cast(pl.String)).alias(value))
    long = rest.hstack(cells).with_columns(pl.lit([*clocks.values()]).alias(clock)).explode(clock, value)
    return long.filter(pl.col(value).str.strip_chars() != "")


def _numbered(frame: pl.DataFrame, warn: Warn) -> dict[str, str]:
    """Intervals counted from 0 or 1, in a table of whole days. Each is dated to its start."""
    slots = {name: int(found[1]) for name in frame.columns if (found := _NUMBERED.fullmatch(name))}
    if len(slots) not in _MINUTES or list(slots.values()) not in (
        [*range(s, len(slots) + s)] for s in (0, 1)
    ):
        return {}
    texts = [(c.name, text) for c in frame.drop(slots) for text in c.drop_nulls().head(3).cast(pl.String)]
    is_dated = any(
        kind_of_cell(text) == "stamp" or names.words(name) in (["date"], ["day"]) for name, text in texts
    )
    if not is_dated or any(re.search(r"[1-9]\d?:\d\d|:[1-9]\d|:0[1-9]", text) for _, text in texts):
        return {}
    warn(f"its {len(slots)} numbered columns are read as a day's intervals. If not, give --values.")
    return {name: _clock(place * _MINUTES[len(slots)]) for place, name in enumerate(slots)}


def is_nem12(start: bytes) -> bool:
    return bool(re.match(rb'\s*(100,"?NEM12|200,\w{10},.*\n300,\d{8},)', start))


def read_nem12(blocks: Iterable[bytes]) -> Iterator[Labelled]:
    """Record 200 names a channel, 300 holds its day, and 400 grades part of that. N stands for no data."""
    channel, days = list[str](), list[tuple[str, str, str, str, list[str], list[str | None]]]()
    for row in csv.reader(line for block in blocks for line in block.decode(errors="replace").splitlines()):
        try:
            if row[:1] == ["200"]:
                channel, clocks = row, list(map(_clock, range(0, 1440, int(row[8]))))
            elif row[:1] == ["300"]:
                nmi, suffix, method = channel[1], channel[4], row[2 + len(clocks)][0]
                if not method.isalpha():
                    raise ValueError
                days.append(
                    (
                        f"{nmi}/{suffix}",
                        nmi,
                        suffix,
                        row[1],
                        clocks,
                        [None if method == "N" else cell for cell in row[2:][: len(clocks)]],
                    )
                )
            elif row[:1] == ["400"] and row[3].startswith("N"):
                for place in range(int(row[1]) - 1, int(row[2])):
                    days[-1][-1][place] = None
        except (ValueError, IndexError):
            raise InputError(
                f"the record {','.join(row)[:40]!r} is not as NEM12 has it. Is it cut off?"
            ) from None
    schema = dict.fromkeys(["channel", "nmi", "suffix", "date"], pl.String) | dict.fromkeys(
        ["clock", "value"], pl.List(pl.String)
    )
    for part in pl.DataFrame(days, schema, orient="row").iter_slices(5000):
        part = part.explode("clock", "value")
        yield Labelled(part.select(time=pl.format("{} {}", "date", "clock"), value="value"), part[:, :3])


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"
