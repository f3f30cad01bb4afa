"""Save a file, and read it as a feed."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from cpstream.io.ingest import SERIES, TIME, Layout, Partition, ReadOptions, read, settle

_random = np.random.default_rng(0)
# From the evening of the 12th into the 14th, so that the dates show their order.
CLEAN = pl.DataFrame(
    {
        "time": [datetime(2025, 3, 12, 20) + timedelta(minutes=30 * row) for row in range(60)],
        "flow": _random.normal(size=60).round(3),
        "pressure": (1e5 + 40 * _random.normal(size=60)).round(2),
    }
)
TEXT = CLEAN.write_csv(datetime_format="%Y-%m-%d %H:%M:%S")


@dataclass
class Reading:
    layout: Layout
    rows: pl.DataFrame
    warnings: str

    @property
    def times(self):
        return self.rows[TIME].dt.replace_time_zone(None).to_list()

    @property
    def series(self):
        return self.rows[SERIES].unique(maintain_order=True).to_list()

    @property
    def is_clean(self):
        values = self.rows.drop(SERIES, TIME)
        return self.times == CLEAN["time"].to_list() and values.rows() == CLEAN.drop("time").rows()


def saved(folder, name, content):
    """`content` is text, bytes, or a function that writes to a path."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Partition(str(path), name)


def read_feed(folder, files, **options):
    partitions, warnings = [saved(folder, name, content) for name, content in files.items()], []
    layout = settle(partitions, ReadOptions(**options), warnings.append)
    batches = [rows for partition in partitions for rows in read(partition, layout, warnings.append)]
    return Reading(layout, pl.concat(batches, how="diagonal"), "\n".join(warnings))


def read_file(folder, content, name="feed.csv", **options):
    return read_feed(folder, {name: content}, **options)
