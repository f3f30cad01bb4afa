"""What the stage `read` is given, and what it hands on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from cpstream.io.sources import Listed
from cpstream.io.sources.files import Files
from cpstream.pipeline.job.messages import counted, explained
from cpstream.pipeline.store import frames

IDENTITY = ("series", "keys", "variable")
NAMES = pl.Schema({name: frames.SERIES[name] for name in (*IDENTITY, "genome")} | {"partition": pl.Int64()})


class Due(NamedTuple):
    """A partition that is new, or may have changed."""

    listed: Listed
    number: int
    digest: str | None  # content with this digest need not be read again
    is_later_page: bool
    spared: int | None  # as in the index, where it is known already


@dataclass
class Outcome:
    """What became of one partition."""

    due: Due
    digest: str | None = None
    first: int | None = None
    last: int | None = None
    n_rows: int = 0
    n_too_old: int = 0
    problem: str | None = None
    may_pass: bool = False
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, None] = field(default_factory=dict)  # of its values
    spared: int = 0
    withdrawn: pl.DataFrame | None = None  # by a page: ranges of series
    expired: pl.DataFrame | None = None

    @property
    def was_read(self) -> bool:
        return self.problem is None and self.digest != self.due.digest


class Arrivals(NamedTuple):
    outcomes: list[Outcome]
    extents: pl.DataFrame
    names: pl.DataFrame  # each series that got rows, with its keys

    def __str__(self) -> str:
        n_read, n_failed = (
            sum(each.was_read for each in self.outcomes),
            sum(bool(each.problem) for each in self.outcomes),
        )
        counts = f"{counted(n_read, 'partition')}, {counted(int(self.extents['n_rows'].sum()), 'row')}"
        return counts + f", {n_failed:,} set aside" * bool(n_failed)


def failed(due: Due, error: BaseException | None) -> Outcome:
    location, cause = due.listed.location, explained(error)
    problem = cause if cause.startswith(location) else f"{location}: {cause}"
    # A file of a Delta table keeps its version when it is mended.
    may_pass = isinstance(error, OSError | MemoryError | ImportError) or not isinstance(
        due.listed.source, Files
    )
    return Outcome(due, problem=problem, may_pass=may_pass)
