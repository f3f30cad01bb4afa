"""Merge the rows that several partitions, or several passes of one, hold for the same time."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpstream.io.clock import Clock
from cpstream.io.ingest import TIME
from cpstream.pipeline.store import versions
from cpstream.pipeline.store.rows import GROUP, LINE, PARTITION

REVISED = "revised"
_PLACE, _NEW_PLACE, _RANK, _VERSION, _REPEAT = "__place", "__new_place", "__rank", "__version", "__repeat"
_MOMENT = [GROUP, TIME]


def merge_duplicates(
    rows: pl.DataFrame, partition_order: pl.Series, rule: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows sorted by GROUP and TIME, with nothing twice; and the GROUP, TIME and REVISED of each dispute.

    An identical row counts as often as in the one version that holds it most. Where versions differ, the
    last stands if it is a revision, as by the rule `last` all are. Equal times end up in the order of their
    partitions and lines.
    """
    same = (np.diff(rows[TIME].to_numpy()) == 0) & (np.diff(rows[GROUP].to_numpy()) == 0)
    disputed = rows.select(_MOMENT).clear().with_columns(pl.lit(False).alias(REVISED))
    if not same.any():
        return rows, disputed
    places = np.flatnonzero(np.append(same, False) | np.append(False, same))
    rank = pl.col(PARTITION).replace_strict(partition_order, pl.int_range(len(partition_order), eager=True))
    tied = rows[places].with_columns(
        pl.Series(_PLACE, places), rank.alias(_RANK), (versions.VERSION * (rule != "keep")).alias(_VERSION)
    )
    tied = tied.sort(*_MOMENT, _RANK, versions.PLACE).with_columns(pl.Series(_NEW_PLACE, places))
    is_last = pl.all_horizontal(
        pl.col(name) == pl.col(name).last().over(_MOMENT) for name in (_RANK, _VERSION)
    )
    if rule == "last":
        kept = tied.filter(is_last)
    else:
        values = [name for name in rows.columns if name not in (*_MOMENT, PARTITION, LINE)]
        content, version = [*_MOMENT, *values], [_RANK, _VERSION]
        tied = tied.with_columns(pl.int_range(pl.len()).over(*content, *version).alias(_REPEAT))
        kept = tied.unique([*content, _REPEAT], keep="first", maintain_order=True)
        most = tied.group_by(*_MOMENT, *version, maintain_order=True).len("most").group_by(_MOMENT)
        counts = (
            kept.group_by(_MOMENT)
            .len()
            .join(most.agg(pl.max("most"), (pl.last(_VERSION) > 0).alias(REVISED)), on=_MOMENT)
        )
        disputed = counts.filter(pl.col("len") > pl.col("most")).select(*_MOMENT, REVISED)
        if len(revised := disputed.filter(REVISED)):
            rivals = tied.join(revised, on=_MOMENT, how="semi", maintain_order="left")
            last = _completed(rivals, values).filter(is_last)
            kept = pl.concat([kept.join(revised, on=_MOMENT, how="anti"), last])
            rows = rows.with_columns(rows[name].scatter(last[_PLACE], last[name]) for name in values)
        differ = pl.any_horizontal(pl.col(values).drop_nulls().n_unique() > 1)
        rivals = tied.join(disputed, on=_MOMENT, how="semi")
        agreed = rivals.group_by(_MOMENT).agg(differ.alias(REVISED)).filter(~pl.col(REVISED))
        disputed = disputed.join(agreed, on=_MOMENT, how="anti")
    order = np.arange(len(rows))
    order[places] = -1
    order[kept[_NEW_PLACE].to_numpy()] = kept[_PLACE].to_numpy()
    return rows[order[order >= 0]], disputed


def dispute_warnings(disputes: pl.DataFrame, clock: Clock) -> Iterator[str]:
    """Of the `series`, `tick` and REVISED of each."""
    for (is_revised,), own in disputes.sort("series", "tick").group_by(REVISED, maintain_order=True):
        outcome = (
            "The last, by path and line, are taken as a revision; --duplicates keep keeps all."
            if is_revised
            else "All are kept, as they show no revision; --duplicates last keeps only the last file's."
        )
        yield (
            f"different values are given for {len(own):,} of the same times, first for the series "
            f"{own['series'][0]!r} at {clock.times(own['tick'])[0]}. {outcome} "
            "If they are of different sensors, give --series or --per-file."
        )


def _completed(rivals: pl.DataFrame, values: list[str]) -> pl.DataFrame:
    """A file with other columns leaves the earlier values of those that it lacks."""
    has_others = (versions.COLUMNS.last() != versions.COLUMNS).any().over(_MOMENT)
    filled = pl.col(values).fill_null(strategy="forward").over(_MOMENT)
    return rivals.with_columns(pl.when(has_others).then(filled).otherwise(pl.col(values)))
