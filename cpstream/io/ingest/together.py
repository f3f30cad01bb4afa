"""Many small files of plain CSV, parsed as one table. To guess at a dialect costs more than a few rows.

Files are taken only if they leave nothing to guess or to warn of, so they give what `read` would.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.errors import InputError
from cpstream.io.ingest.formats.cells import Cells
from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.partitions import Partition
from cpstream.io.ingest.rows import Reader

SMALL_FILE = 2**17  # bytes, which take longer to parse than to guess at
_FEWEST = 8  # files, so that tries that fail cost little beside reading each alone
_PLAIN = bytes({*range(32, 127), *b"\n"} - {*b'"#;|`'})


class Joined(NamedTuple):
    partitions: list[Partition]
    counts: Rows  # of each one's rows in each batch
    batches: list[pl.DataFrame]  # as `read` gives them: one, or with `each` one for each value


def read_together(contents: Mapping[Partition, bytes], layout: Layout) -> Iterator[Joined]:
    """The files that it leaves out are for `read`."""
    alike = defaultdict[tuple[bytes, tuple[str, ...]], dict[Partition, bytes]](dict)
    for partition, content in contents.items() if _is_plain(layout) else ():
        header, _, body = (text := content.replace(b"\r\n", b"\n")).partition(b"\n")
        is_table = body.endswith(b"\n") and 0 < body.count(b",") == header.count(b",") * body.count(b"\n")
        if is_table and not text.translate(None, _PLAIN):
            alike[header, tuple(partition.hive_keys)][partition] = body
    for (header, _), bodies in alike.items():
        columns = header.decode().split(",")
        if len(set(layout.known).intersection(columns)) == len(columns):
            yield from _in_parts(list(bodies.items()), columns, layout)


def _is_plain(layout: Layout) -> bool:
    options = layout.options
    return (
        len(layout.time) == 1
        and not (layout.chromosome or layout.own_clocks or layout.time_parts or layout.units)
        and not (isinstance(layout.tzinfo, ZoneInfo) or options.encoding)
        and options.separator in (None, ",")
        and options.decimal in (None, ".")
    )


def _in_parts(files: list[tuple[Partition, bytes]], columns: list[str], layout: Layout) -> Iterator[Joined]:
    """An odd file takes only a few others with it."""
    if len(files) < _FEWEST:
        return
    try:
        joined = _joined(files, columns, layout)
    except (InputError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        joined = None
    if joined:
        yield joined
    else:
        for half in (files[: len(files) // 2], files[len(files) // 2 :]):
            yield from _in_parts(half, columns, layout)


def _joined(files: list[tuple[Partition, bytes]], columns: list[str], layout: Layout) -> Joined | None:
    partitions, counts = [each for each, _ in files], np.array([body.count(b"\n") for _, body in files])
    owners = np.repeat(np.arange(len(files)), counts)
    numeric = [name for name in columns if name in (*layout.values, layout.options.target)]
    schema = {name: pl.Float64 if name in numeric else pl.String for name in columns}
    frame = pl.read_csv(b"".join(body for _, body in files), has_header=False, schema=schema)
    if len(frame) != len(owners) or _needs_a_look(frame, layout):
        return None

    def from_paths(texts: list[str | None]) -> pl.Series:
        return pl.Series(texts, dtype=pl.String).gather(owners)

    hives, doubts = [each.hive_keys for each in partitions], list[str]()
    frame = frame.with_columns(
        from_paths([keys[name] for keys in hives]).alias(name) for name in hives[0] if name not in frame
    )
    stems = from_paths([each.stem if layout.options.per_file else each.location for each in partitions])
    reader = Reader(partitions[0], layout, doubts.append, doubts.append, stems)
    batches = list(reader.batches([Cells(frame, ",")]))
    if doubts or not batches or len(batches[0]) != len(frame):
        return None
    return Joined(partitions, counts, batches)


def _needs_a_look(frame: pl.DataFrame, layout: Layout) -> bool:
    """Whether one file's text might be numbers, or its times have a spelling or a unit of their own."""
    if any(frame[name].str.contains("[0-9]").any() for name in layout.text if name in frame):
        return True
    if (times := frame[layout.time[0]]).str.contains(r"^\d{4}-\d\d-\d\d").all():
        return False
    digits = times.str.extract(r"^-?(\d+)(\.\d+)?$").str.len_bytes()
    return digits.has_nulls() or (layout.time_kind in ("utc", "local") and digits.n_unique() > 1)
