"""What a run changed: for the table `changes`, and as notices for monitoring."""

from dataclasses import replace

import polars as pl

from cpstream.io.storage.folder import Folder
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.frames import schema, stacked
from cpstream.pipeline.store.state import Manifest
from cpstream.pipeline.windows.tables import BREAKS, Tables

CHANGES = schema(generation=int, series=str, entity=str, id=str, op=str, replaces=str)
NOTICES = schema(
    generation=int,
    event=str,  # appeared, moved, final or withdrawn
    alert_id=str,  # only in the notice of an alert, whose events are those of its table
    incident_id=str,
    incident=str,  # only in the notice of an incident: its fields, as JSON
    replaces=str,
    is_backfill=bool,  # its series had no segment before
    series=str,
    **BREAKS | {"break_at": str, "severity": float},
)
FEW_ROWS = 20  # a break has moved if its new interval comes this near to its old one


def appended(folder: Folder, manifest: Manifest, rows: pl.DataFrame) -> Manifest:
    """With a new generation, if there are rows."""
    generation, rows = manifest.generation + bool(len(rows)), rows.sort("series", "entity", "op", "id")
    first = manifest.changes_from
    last = frames.load(folder, manifest.changes) if manifest.changes and first is not None else None
    if last is not None and len(last) < limits.LOG_ROWS:
        rows = stacked([last, rows], CHANGES)
    else:
        first = generation
    file = frames.save(folder, "changes", rows)
    return replace(manifest, generation=generation, changes=file, changes_from=first)


def differences(old: Tables, new: Tables) -> pl.DataFrame:
    """The rows of `changes`, less their generation. A segment also changes when its statistics do."""
    altered = [
        _not_in(new["segments"], old["segments"]),
        _not_in(new["segment_stats"], old["segment_stats"]),
        _not_in(old["segment_stats"], new["segment_stats"]),
    ]
    segments = pl.concat(frame.select("segment_id") for frame in altered)
    upserts = {
        "segment": new["segments"].join(segments, on="segment_id", how="semi"),
        "break": _not_in(new["breaks"], old["breaks"]),
    }
    changes = []
    for entity, upserted in upserts.items():
        deleted = old[f"{entity}s"].join(new[f"{entity}s"], on=f"{entity}_id", how="anti")
        for op, rows in (("delete", deleted), ("upsert", upserted)):
            changes.append(rows.select("series", entity=pl.lit(entity), id=f"{entity}_id", op=pl.lit(op)))
    moves = _moves(old["breaks"], new["breaks"]).select("replaces", id="break_id", entity=pl.lit("break"))
    return stacked([pl.concat(changes).join(moves, on=["entity", "id"], how="left")], CHANGES)


def notices(old: Tables, new: Tables) -> pl.DataFrame:
    """What happened to each break that something happened to, in the order to tell it."""
    before, after = (_plain(tables["breaks"]) for tables in (old, new))
    moves = _moves(before, after)
    was = before.select(was="status", old_id="break_id")
    after = (
        after.join(moves, on="break_id", how="left")
        .join(was, left_on=pl.coalesce("replaces", "break_id"), right_on="old_id", how="left")
        .with_columns(is_backfill=~pl.col("series").is_in(old["segments"]["series"].implode()))
    )
    kept = pl.concat([after["break_id"], moves["replaces"]])
    told = {
        "withdrawn": before.filter(~pl.col("break_id").is_in(kept.implode())).with_columns(is_backfill=False),
        "appeared": after.filter(pl.col("was").is_null()),
        "moved": after.drop_nulls("replaces"),
        "final": after.filter(pl.col("status") == "final", pl.col("was").ne_missing("final")),
    }
    parts = (
        rows.select(pl.selectors.by_name(NOTICES, require_all=False), event=pl.lit(event))
        for event, rows in told.items()
    )
    return stacked((part.sort("series", "break_row") for part in parts), NOTICES)


def _moves(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Pairs of a new `break_id` and the withdrawn one nearby that it `replaces`."""
    columns = ("series", "break_id", "break_row", "row_low", "row_high")
    gone, come = (
        these.select(columns).join(those, on="break_id", how="anti").sort("break_row")
        for these, those in ((old, new), (new, old))
    )
    gone = gone.select(
        "series", replaces="break_id", old_row="break_row", old_low="row_low", old_high="row_high"
    )
    pairs = come.join_asof(
        gone, left_on="break_row", right_on="old_row", by="series", strategy="nearest", check_sortedness=False
    )
    near = pairs.filter(
        pl.col("row_low") - pl.col("old_high") <= FEW_ROWS, pl.col("old_low") - pl.col("row_high") <= FEW_ROWS
    )
    nearest_first = near.sort((pl.col("break_row") - pl.col("old_row")).abs(), "break_row")
    return nearest_first.unique("replaces", keep="first").select("break_id", "replaces")


def _not_in(these: pl.DataFrame, those: pl.DataFrame) -> pl.DataFrame:
    if these.schema != those.schema or those.is_empty():  # a rebuild can change the keys and the times
        return these
    return these.join(those, on=these.columns, how="anti", nulls_equal=True)


def _plain(breaks: pl.DataFrame) -> pl.DataFrame:
    return with_plain_times(breaks.select("series", pl.selectors.by_name(BREAKS, require_all=False)))


def with_plain_times(breaks: pl.DataFrame) -> pl.DataFrame:
    is_stamp = breaks.schema["break_at"].is_temporal()
    time = pl.col("break_at").dt.to_string("iso:strict") if is_stamp else pl.col("break_at").cast(pl.String)
    return breaks.with_columns(time)
