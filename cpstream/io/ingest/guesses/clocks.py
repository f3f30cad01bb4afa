"""Tables in which each tag has a time column of its own, as process historians export them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cpstream.io.ingest.guesses.columns import is_counter, kind_of
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing import times

_LOOKED_AT = 40  # columns


class _Tag(NamedTuple):
    time: list[str]  # a stamp, or a date and a clock
    columns: list[str]


def first_of_several(frame: pl.DataFrame, warn: Warn) -> tuple[str, ...]:
    """If the table has a clock per tag, the columns of the first. Their names must say so."""
    tags = _tags(frame[:, :_LOOKED_AT])
    tags = tags[: -1 if frame.width > _LOOKED_AT else None]
    if len(tags) < 2 or len({len(tag.time) for tag in tags}) > 1:
        return ()
    if not all(sizes := {sum(_may_measure(frame[name]) for name in tag.columns) for tag in tags}):
        return ()
    first, second = tags[:2]
    words = [set(re.findall(r"[^\d\s]+", " ".join(names.words(tag.time[0])))) for tag in tags]
    has_header = not all(map(names.is_numbered, [first.time[0], first.columns[0]]))
    unnamed = all(any(map(names.is_numbered, [tag.time[0], tag.columns[0]])) for tag in tags[1:])
    if all(_is_named_after(tag, tag.columns[0]) for tag in tags) or (
        has_header and (unnamed or all(own == words[0] for own in words))
    ):
        return tuple(first.time)
    clock = frame[second.time]
    if clock.rows() == frame[first.time].rows() or clock.n_unique() <= len(clock.drop_nulls()) / 2:
        return ()
    if has_header and sizes == {1} and set.intersection(*words):
        warn(
            f"each value is read on the clock beside it, as {second.columns[0]!r} is on {second.time[0]!r}. "
            "To put all on one, give --time."
        )
        return tuple(first.time)
    warn(
        f"all values are put on one clock. If {second.columns[0]!r} has its own, {second.time[0]!r}, "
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
    claimed = {name for tag in tags[1:] for name in tag.columns}
    before = [name for name in frame.columns[: frame.columns.index(tags[0].time[0])] if name not in claimed]
    for place, tag in enumerate(tags):
        beside = dict.fromkeys([*before * (place == 0), *tag.columns])
        others = [name for name in beside if name not in (*shared, *time, *tag.time)]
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
    if len(tags) > 1 and not any(tag.columns for tag in tags[:-1]):  # clocks side by side name their values
        clocks = {name for tag in tags for name in tag.time}
        values = [name for name in frame.columns if kinds[name] == "number" and name not in clocks]
        named = [_Tag(tag.time, [name for name in values if _is_named_after(tag, name)]) for tag in tags]
        if sorted(name for tag in named for name in tag.columns) == sorted(values):
            return named
    if len(tags) > 1 and not tags[-1].columns:  # each clock may follow its values
        before = frame.columns[: min(map(frame.columns.index, tags[0].time))]
        if len(before) >= len(tags[0].columns) > 0:
            groups = [before[-len(tags[0].columns) :], *(tag.columns for tag in tags[:-1])]
            return [_Tag(tag.time, columns) for tag, columns in zip(tags, groups, strict=True)]
    return tags


def _may_measure(cells: pl.Series) -> bool:
    return kind_of(cells) in ("number", "empty") and not (names.is_key(cells.name) and is_counter(cells))


def _is_named_after(tag: _Tag, column: str) -> bool:
    """As `flow value` is after `flow time`."""
    own = {word for word in names.words(tag.time[0]) if not names.is_time(word)}
    return bool(own) and own <= set(names.words(column))
