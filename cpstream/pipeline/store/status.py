"""How far an output folder has got, from its index alone."""

from dataclasses import dataclass

import polars as pl

from cpstream.io.clock import Clock
from cpstream.io.ingest import natural_key
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.store.state import Manifest, read_committed, read_index


@dataclass(frozen=True)
class Status:
    manifest: Manifest
    n_partitions: int
    series: pl.DataFrame
    set_aside: pl.DataFrame  # each `partition` and its `problem`


def read_status(folder: Folder) -> Status:
    def status(manifest: Manifest) -> Status:
        index, clock = read_index(folder, manifest), Clock(manifest.layout.time_type)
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
        )
        too_old = pl.format(
            "{}: {} rows came for times that are no longer retained.", "location", "n_too_old"
        )
        set_aside = index.partitions.select(
            partition="location",
            problem=pl.coalesce("problem", pl.when(pl.col("n_too_old") > 0).then(too_old)),
        )
        return Status(
            manifest,
            index.partitions["digest"].filter(~index.partitions["forgotten"]).count(),
            series,
            set_aside.drop_nulls(),
        )

    return read_committed(folder, status)
