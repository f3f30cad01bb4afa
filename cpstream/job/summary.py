"""What a run did."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from cpstream.job.intake import Intake
from cpstream.job.ledger import is_listed
from cpstream.job.listing import Listed
from cpstream.job.messages import Messages
from cpstream.job.update import Update
from cpstream.store.state import Index


@dataclass(frozen=True)
class Summary:
    out: str
    generation: int
    n_partitions_read: int
    n_rows_read: int
    n_changes: int
    n_rows: int  # these three count all that the tables hold
    n_series: int
    n_breaks: int
    layout: list[str]  # what was settled about the files
    set_aside: list[str]  # a message for each partition and series that could not be processed
    new_breaks: pl.DataFrame = field(repr=False)

    @property
    def holdings(self) -> str:
        new = f" ({len(self.new_breaks):,} new)" if self.generation > 1 and self.n_changes else ""
        return (
            f"The tables in {self.out} {'now' if self.n_changes else 'still'} cover "
            f"{counted(self.n_rows, 'row')} in {self.n_series:,} series, "
            f"with {counted(self.n_breaks, 'break')}{new}."
        )

    def __str__(self) -> str:
        if not self.n_partitions_read:
            return f"No new partition was read.\n{self.holdings}"
        read = f"Read {counted(self.n_rows_read, 'row')} from {counted(self.n_partitions_read, 'partition')}."
        return "\n".join([read, *(f"  {line}" for line in self.layout), self.holdings])

    def show(self) -> None:
        print(self, flush=True)
        with Messages("set aside") as failures:
            for message in self.set_aside:
                failures.show(message)


class SetAsideError(Exception):
    """A run committed its work, but for some partitions or series. The argument lists why."""

    def __str__(self) -> str:
        first, *others = self.args[0]
        return f"set aside: {first}" + (f" And {len(others):,} more." if others else "")


def summarise(intake: Intake, updated: Update, listing: Sequence[Listed]) -> Summary:
    read, series = [outcome for outcome in intake.outcomes if outcome.was_read], updated.index.series
    return Summary(
        out=intake.feed.folder.location,
        generation=updated.manifest.generation,
        n_partitions_read=len(read),
        n_rows_read=sum(outcome.n_rows for outcome in read),
        n_changes=updated.n_changes,
        n_rows=int(series["n_rows"].sum()),
        n_series=int((series["n_rows"] > 0).sum()),
        n_breaks=int(series["n_breaks"].sum()),
        layout=intake.feed.layout.describe(),
        set_aside=_set_aside(updated.index, listing),
        new_breaks=updated.notices.filter(event="appeared"),
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _set_aside(index: Index, listing: Sequence[Listed]) -> list[str]:
    failed = index.series["series", "problem"].drop_nulls().iter_rows()
    partitions = index.partitions.filter(is_listed(listing))["problem"].drop_nulls()
    return [*partitions, *(f"the series {name!r}: {problem}" for name, problem in failed)]
