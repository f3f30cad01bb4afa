"""Merge the rows that several partitions hold for the same time."""

import numpy as np
import polars as pl

from cpstream.io.ingest import TIME
from cpstream.pipeline.store.rows import GROUP, LINE, PARTITION

_PLACE, _NEW_PLACE, _RANK, _REPEAT = "__place", "__new_place", "__rank", "__repeat"


def merge_duplicates(
    rows: pl.DataFrame, partition_order: pl.Series, rule: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows sorted by GROUP and TIME, with nothing twice; and the GROUP and TIME where partitions disagree.

    An identical row counts as often as in the one partition that holds it most. By the rule `last`, only
    the last partition's rows stand. Equal times end up in the order of their partitions and lines.
    """
    moment = [GROUP, TIME]
    same = (np.diff(rows[TIME].to_numpy()) == 0) & (np.diff(rows[GROUP].to_numpy()) == 0)
    if not same.any():
        return rows, rows.select(moment).clear()
    places = np.flatnonzero(np.append(same, False) | np.append(False, same))
    rank = pl.col(PARTITION).replace_strict(partition_order, pl.int_range(len(partition_order), eager=True))
    tied = rows[places].with_columns(pl.Series(_PLACE, places), rank.alias(_RANK)).sort(*moment, _RANK, LINE)
    tied = tied.with_columns(pl.Series(_NEW_PLACE, places))
    if rule == "last":
        kept = tied.filter(pl.col(_RANK) == pl.col(_RANK).max().over(moment))
        disputed = tied.select(moment).clear()
    else:
        content = [name for name in rows.columns if name not in (PARTITION, LINE)]
        tied = tied.with_columns(pl.int_range(pl.len()).over(*content, PARTITION).alias(_REPEAT))
        kept = tied.unique([*content, _REPEAT], keep="first", maintain_order=True)
        most = tied.group_by(*moment, PARTITION).len("most").group_by(moment).agg(pl.col("most").max())
        counts = kept.group_by(moment).len().join(most, on=moment)
        disputed = counts.filter(pl.col("len") > pl.col("most")).select(moment)
    order = np.arange(len(rows))
    order[places] = -1
    order[kept[_NEW_PLACE].to_numpy()] = kept[_PLACE].to_numpy()
    return rows[order[order >= 0]], disputed
