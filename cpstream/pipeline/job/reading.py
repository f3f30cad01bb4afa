"""The stage `read`: parse the partitions that are due, and write their rows to files of the state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.sources.paged import Page
from cpstream.pipeline.job.admitting import read_batch
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn
from cpstream.pipeline.job.outcomes import IDENTITY, NAMES, Arrivals, Due, failed
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.rows import batched
from cpstream.pipeline.store.state import Index

_SMALLEST_BATCH = 2**20  # bytes, below which another task costs more than it saves
_OPENING = 2**15  # bytes that take as long to read as a file takes to open


class Wave(NamedTuple):
    """What is read before the index is brought up to date, and small extents are merged."""

    batches: list[list[Due]]
    title: str


def waves(due: Sequence[Due], n_workers: int) -> Iterator[Wave]:
    sizes = pl.Series("size", [each.listed.stat.size + _OPENING for each in due], pl.Int64)
    limit = min(max(int(sizes.sum()) / (2 * n_workers), _SMALLEST_BATCH), limits.BATCH_BYTES)
    places = batched(sizes.to_frame().with_row_index(), pl.col("size"), limit)
    batches, size = (
        [[due[place] for place in batch["index"]] for batch in places],
        max(limits.WAVE, 2 * n_workers),
    )
    for start in range(0, len(batches) or 1, size):
        title = "Reading" if len(batches) <= size else f"Reading, {start / len(batches):.0%} done"
        yield Wave(batches[start : start + size], title)


def read(
    feed: Feed, wave: Wave, index: Index, stored: pl.DataFrame, workers: Workers, warn: Warn
) -> Arrivals:
    """Rows before their series' horizon are set aside, as is a partition that would merge two series.

    Pages are compared with the extents that were `stored` as the run began.
    """
    has_pages = any(isinstance(due.listed, Page) for batch in wave.batches for due in batch)
    known = replace(  # every task is sent a copy
        index,
        partitions=index.partitions.filter(pl.lit(len(index.forgotten) > 0))["digest", "spared"],
        series=index.horizons,
        extents=stored if has_pages else stored.clear(),
        pending=index.pending.clear(),
    )
    task = partial(read_batch, feed, known)
    results = workers.map(task, wave.batches, wave.title)
    while clash := _clash(index, results):
        place, number, error = clash
        own = results[place].outcomes
        again = task([each.due for each in own if each.due.number != number and not each.problem])
        tried = [failed(each.due, error) if each.due.number == number else each for each in own]
        results[place] = again._replace(outcomes=[*again.outcomes, *(each for each in tried if each.problem)])
    outcomes = [outcome for result in results for outcome in result.outcomes]
    for warning in (warning for outcome in outcomes for warning in outcome.warnings):
        warn(warning)
    extents = frames.stacked((result.extents for result in results), frames.EXTENTS)
    return Arrivals(
        outcomes,
        extents,
        frames.stacked((each.names for each in results), NAMES).drop("partition").unique("series"),
    )


def _clash(index: Index, results: Sequence[Arrivals]) -> tuple[int, int, InputError] | None:
    """The first batch and partition with the name of another series, as x/y and z have that of x and y/z."""
    batches = (each.names.with_columns(batch=pl.lit(place, pl.Int64)) for place, each in enumerate(results))
    new = frames.stacked(batches, pl.Schema(NAMES | {"batch": pl.Int64()})).sort("batch", "partition")
    if not len(new := new.filter(pl.col("series").str.count_matches("/") > 1)):
        return None
    known = index.series.select(IDENTITY).join(index.extents, on="series", how="semi")
    both = pl.concat([known, new], how="diagonal").with_columns(
        parts=pl.concat_list(pl.col("keys").fill_null([]), "variable").list.drop_nulls()
    )
    others = both.with_columns(first=pl.col("parts").first().over("series")).filter(
        pl.col("parts") != pl.col("first")
    )
    if not len(others):
        return None
    row = others.row(0, named=True)
    problem = (
        f"two series would be named {row['series']!r}: "
        f"those of {tuple(row['first'])} and {tuple(row['parts'])}. "
        "Give --series in another order, with --rebuild."
    )
    return row["batch"], row["partition"], InputError(problem)
