"""How far an output folder has got, and whether it is looked after."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import polars as pl

from cpstream.core.wording import duration
from cpstream.io.clock import Clock
from cpstream.io.ingest import natural_key
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts import post, runs
from cpstream.pipeline.alerts.overview import Overview, overview
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.state import Manifest, read_committed, read_index


@dataclass(frozen=True)
class Status:
    manifest: Manifest
    n_partitions: int
    series: pl.DataFrame
    set_aside: pl.DataFrame  # each `partition` and its `problem`
    overview: Overview
    runs: runs.Runs
    n_unsent: int  # messages

    @property
    def zone(self) -> tzinfo | None:
        return Times.of(self.manifest.layout).zone

    @property
    def last_run_at(self) -> datetime | None:
        return datetime.fromtimestamp(self.runs.ends[-1], UTC) if self.runs.ends else None

    def troubles(self, patience: timedelta | None = None) -> list[str]:
        """Why someone might not hear of a fault."""
        found, longest = [], patience.total_seconds() if patience else self.runs.patience
        if self.runs.ends and (waited := time.time() - self.runs.ends[-1]) > longest:
            found.append(f"Runs have stopped: none has ended for {duration(waited)}.")
        if self.n_unsent:
            found.append(f"Waiting for a receiver: {self.n_unsent:,} message{'s' * (self.n_unsent > 1)}.")
        return found


def read_status(folder: Folder) -> Status:
    def status(manifest: Manifest) -> Status:
        index, clock = read_index(folder, manifest), Clock(manifest.layout.time_type)
        seen, wanted = overview(folder, manifest), post.wanted(manifest)
        names = index.series["series"].to_list()
        series = index.series[sorted(range(len(names)), key=lambda place: natural_key(names[place]))]
        series = series.select(
            "series",
            "n_rows",
            "n_breaks",
            "n_alarms",
            "last_alarm",
            last_alarm_at=clock.times(series["last_alarm_at"]),
            newest_at=clock.times(series["newest"]),
            is_final="closed",
            final_before=pl.when(~pl.col("closed")).then(clock.times(series["final_before"])),
            retained_from=clock.times(series["horizon"]),
            problem="problem",
            is_learning=pl.col("series").is_in(seen.learning) & ~pl.col("closed"),
            is_silent=pl.col("series").is_in(seen.silent) & ~pl.col("closed"),
        )
        too_old = pl.format(
            "{}: {} rows came for times that are no longer retained.", "location", "n_too_old"
        )
        ahead = index.ahead.group_by(partition="least_partition").agg(n_ahead=pl.sum("n_rows"))
        too_new = pl.format("{}: {} rows are dated far ahead of the feed.", "location", "n_ahead")
        set_aside = index.partitions.join(ahead, on="partition", how="left", maintain_order="left").select(
            partition="location",
            problem=pl.coalesce("problem", pl.when(pl.col("n_too_old") > 0).then(too_old), too_new),
        )
        return Status(
            manifest,
            index.partitions["digest"].filter(~index.partitions["forgotten"]).count(),
            series,
            set_aside.drop_nulls(),
            seen,
            runs.read(folder),
            sum(each.event in wanted for each in post.waiting(folder, manifest) or ()),
        )

    return read_committed(folder, status)
