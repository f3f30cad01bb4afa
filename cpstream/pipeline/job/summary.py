"""What a run did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from cpstream.core.wording import inert
from cpstream.pipeline.job.assembly import Update
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Messages, counted, counted_breaks, printable
from cpstream.pipeline.job.outcomes import Outcome

_SHOWN = 10


@dataclass(frozen=True)
class Summary:
    out: str
    generation: int
    n_partitions_read: int
    n_rows_read: int
    n_changes: int
    n_alerts: int  # those raised
    n_rows: int  # these four count all that the tables hold
    n_series: int
    n_breaks: int
    n_routine: int
    layout: list[str]  # what was settled about the files
    set_aside: list[str]  # a message for each partition and series that could not be processed
    new_breaks: pl.DataFrame = field(repr=False)
    is_watched: bool = True  # a genomic sample is not, and has no alarms
    undelivered: Sequence[str] = ()  # a message for each receiver that did not take its news

    @property
    def holdings(self) -> str:
        new = f" ({len(self.new_breaks):,} new)" if self.generation > 1 and self.n_changes else ""
        return (
            f"The tables in {self.out} {'now' if self.n_changes else 'still'} cover "
            f"{counted(self.n_rows, 'row')} in {self.n_series:,} series, "
            f"with {counted_breaks(self.n_breaks, self.n_routine)}{new}."
            + f" Raised {counted(self.n_alerts, 'alert')}."
            * bool(self.n_alerts)
        )

    def __str__(self) -> str:
        if not self.n_partitions_read:
            return f"No new partition was read.\n{self.holdings}"
        read = f"Read {counted(self.n_rows_read, 'row')} from {counted(self.n_partitions_read, 'partition')}."
        return "\n".join([read, *(f"  {line}" for line in self.layout), self.holdings, *self._alarms()])

    def _alarms(self) -> Iterator[str]:
        alarms = self.new_breaks.filter(~pl.col("routine"), self.is_watched)
        if len(alarms):
            yield (
                "New alarms:"
                if len(alarms) <= _SHOWN
                else f"The {_SHOWN} strongest of {len(alarms):,} new alarms:"
            )
        strongest = alarms.top_k(_SHOWN, by=pl.col("gain").fill_null(float("inf"))).sort(
            "series", "break_row"
        )
        for series, time, summary in strongest["series", "break_at", "summary"].rows():
            yield printable(f"  {series}  {time.replace('.000000', '')}  {summary}")

    def show(self) -> None:
        print(inert(self), flush=True)
        with Messages("set aside") as failures:
            for message in self.set_aside:
                failures.show(message)
        with Messages("not delivered") as failures:
            for message in self.undelivered:
                failures.show(message)


class SetAsideError(Exception):
    """A run committed its work, but for some partitions or series. The argument lists why."""

    def __str__(self) -> str:
        first, *others = self.args[0]
        return f"set aside: {inert(first)}" + (f" And {len(others):,} more." if others else "")


class UndeliveredError(OSError):
    """A run committed its work, but a receiver did not take its news."""


def summarise(feed: Feed, update: Update, outcomes: Sequence[Outcome], is_listed: pl.Expr) -> Summary:
    read, series = [outcome for outcome in outcomes if outcome.was_read], update.index.series
    failed = (f"the series {name!r}: {why}" for name, why in series["series", "problem"].drop_nulls().rows())
    return Summary(
        out=feed.folder.location,
        generation=update.manifest.generation,
        n_partitions_read=len(read),
        n_rows_read=sum(outcome.n_rows for outcome in read),
        n_changes=update.n_changes,
        n_alerts=update.n_alerts,
        n_rows=int(series["n_rows"].sum()),
        n_series=int((series["n_rows"] > 0).sum()),
        n_breaks=int(series["n_breaks"].sum()),
        n_routine=int((series["n_breaks"] - series["n_alarms"]).sum()),
        layout=feed.layout.describe(list({name: None for outcome in read for name in outcome.columns})),
        set_aside=[*update.index.partitions.filter(is_listed)["problem"].drop_nulls(), *failed],
        new_breaks=update.notices.filter(event="appeared"),
        is_watched=not feed.layout.complete,
    )
