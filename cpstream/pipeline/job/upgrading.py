"""What a folder of format 2 did not record, and must know before its tables are audited."""

from dataclasses import replace

import polars as pl

from cpstream.io.clock import Clock
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.state import Index, Store


def with_forgotten(store: Store) -> Index:
    """The audit would take a forgotten series for one that was missed. `changes` tells them apart, by a
    generation that only deleted segments.
    """
    index, manifest = store.index, store.manifest
    reached = [each["newest"] for each in manifest.cursors.values() if "newest" in each] if manifest else []
    if not manifest or not reached or len(index.forgotten) or not (names := store.folder.list("changes")):
        return index
    changes = pl.concat(frames.load(store.folder, name).filter(entity="segment") for name in names)
    emptied = changes.group_by("series", "generation").agg((pl.col("op") == "delete").all()).filter("op")
    restarts = index.extents.group_by("series").agg(last=pl.min("first") - 1)
    forgotten = emptied.select("series").unique().join(restarts, on="series", how="left").sort("series")
    end = Clock(manifest.layout.time_type).tick(max(reached))
    return replace(index, forgotten=forgotten.with_columns(pl.col("last").fill_null(end)))
