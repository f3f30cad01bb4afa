"""Tables in which each tag has a time column of its own, as process historians export them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cpstream.ingest.guesses.columns import kind_of
from cpstream.ingest.messages import Warn
from cpstream.ingest.notation import names
from cpstream.ingest.parsing import times

_LOOKED_AT = 40  # columns


class _Tag(NamedTuple):
    time: list[str]  # a stamp, or a date and a clock
    columns: list[str]


def first_of_several(frame: pl.DataFrame, warn: Warn) -> tuple[str, ...]:
    """If the table has a clock per tag, the columns of the first. Their names must say so."""
    tags = _tags(frame[:, :_LOOKED_AT])
    tags = tags[: -1 if frame.width > _LOOKED_AT else None]
    if len(tags) < 2 or not all(tag.columns for tag in tags) or len({len(tag.time) for tag in tags}) > 1:
        return ()
    size, extra = len(tags[0].columns), tags[-1].columns[len(tags[0].columns) :]
    if any(len(tag.columns) != size for tag in tags[:-1]) or any(
        kind_of(frame[name]) == "number" for name in extra
    ):
        return ()
    stems = {re.sub(r"[\d\W_]", "", " ".join(names.words(tag.time[0]))) for tag in tags}
    own = ({word for word in names.words(tag.time[0]) if not names.is_time(word)} for tag in tags)
    paired = all(
        words and words <= set(names.words(tag.columns[0])) for words, tag in zip(own, tags, strict=True)
    )
    unnamed = all(
        re.fullmatch(r"column_\d+", tag.time[0]) or re.fullmatch(r"column_\d+", tag.columns[0])
        for tag in tags[1:]
    )
    has_header = not re.fullmatch(r"column_\d+", tags[0].time[0]) or not re.fullmatch(
        r"column_\d+", tags[0].columns[0]
    )
    if paired or (unnamed and has_header) or (len(stems) == 1 and has_header):
        return tuple(tags[0].time)
    first, second = (frame[tag.time[0]] for tag in tags[:2])
    if size == 1 and not first.equals(second) and second.n_unique() > len(second) / 2:
        warn(
            f"all values are put on one clock. If {tags[1].columns[0]!r} has its own, {second.name!r}, "
            "read it in a run of its own, with --time and --values."
        )
    return ()


def apart(frame: pl.DataFrame, time: Sequence[str], keys: Sequence[str]) -> Iterator[pl.DataFrame]:
    """A table for each tag, with the keys, and with its clock under the names `time`."""
    shared = list(names.match(tuple(keys), tuple(frame.columns), tuple(keys)).values())
    tags = [tag for tag in _tags(frame) if len(tag.time) == len(time)]
    if not tags:
        yield frame
        return
    before = frame.columns[: frame.columns.index(tags[0].time[0])]
    for place, tag in enumerate(tags):
        others = [
            name
            for name in dict.fromkeys([*before * (place == 0), *tag.columns])
            if name not in (*shared, *time, *tag.time)
        ]
        clock = (frame[own].alias(name) for own, name in zip(tag.time, time, strict=True))
        yield pl.DataFrame([*clock, *(frame[name] for name in (*shared, *others))])


def _tags(frame: pl.DataFrame) -> list[_Tag]:
    kinds = {cells.name: kind_of(cells.drop_nulls().head(30)) for cells in frame}
    has_stamps = bool({"stamp", "clock"} & set(kinds.values()))
    tags: list[_Tag] = []
    for cells in frame:
        kind, words = kinds[cells.name], re.findall(r"[^\d\s]+", " ".join(names.words(cells.name)))
        is_named = any(map(names.is_time, words[:1] + words[-1:])) or names.may_be_axis(" ".join(words))
        is_number = (
            kind == "number" and not has_stamps and is_named and times.is_ordered(times.plain_numbers(cells))
        )
        last = tags[-1] if tags and not tags[-1].columns and len(tags[-1].time) == 1 else None
        if last and {kind, kinds[last.time[0]]} == {"stamp", "clock"}:
            last.time.insert(kind == "clock", cells.name)
        elif kind in ("stamp", "clock") or is_number or (kind == "empty" and is_named):
            tags.append(_Tag([cells.name], []))
        elif tags:
            tags[-1].columns.append(cells.name)
    if len(tags) > 1 and not tags[-1].columns:  # each clock may follow its values
        before = frame.columns[: min(map(frame.columns.index, tags[0].time))]
        if len(before) >= len(tags[0].columns) > 0:
            values = [before[-len(tags[0].columns) :], *(tag.columns for tag in tags[:-1])]
            return [_Tag(tag.time, columns) for tag, columns in zip(tags, values, strict=True)]
    return tags
