"""Carry on from the tiles of formats 1 and 2, which earlier engines searched.

A window of theirs is never searched again while its rows stay the same. So what was final stays so, and the
first new tile starts from the findings with which the last old one ended: no break is doubled or lost there.
"""

import hashlib
import json
from collections.abc import Mapping

import numpy as np
import polars as pl

from cpstream.core.findings import Findings
from cpstream.core.sample import Window
from cpstream.core.settings import Settings
from cpstream.core.wording import moved
from cpstream.engine.judge.rare import recurring
from cpstream.pipeline.windows import memos
from cpstream.pipeline.windows.pieces import Tiling
from cpstream.pipeline.windows.samples import simplified

_RECORD_1 = {
    **{"row": "<i8", "row_low": "<i8", "row_high": "<i8", "gain": "<f8", "confidence": "<f8", "kind": "<U12"},
    **{"column": "<i8", "before": "<f8", "after": "<f8", "effect": "<f8", "model": "<U40"},
}


def is_of_format_1(memo: str) -> bool:
    return memo.startswith("[")


def digest_1(window: Window, settings: Settings) -> str:
    rows = simplified(window.rows[window.start : window.stop])
    parts = [rows.X.T, rows.y, rows.weights, rows.can_break]
    context = f"{list(_RECORD_1.items())} {window.is_whole} {settings.min_change} {rows.X.shape}"
    content = b"".join(part.tobytes() for part in parts if part is not None)
    return hashlib.sha256(f"{context} {[part is None for part in parts]}".encode() + content).hexdigest()[:24]


def from_memo(text: str) -> Findings:
    """Of any format. The earlier ones judged a break when its table was made, and stored no severity."""
    memo = json.loads(text)
    if is_of_format_1(text):
        memo = {"model": memo[0], "breaks": dict(zip(_RECORD_1, zip(*memo[1], strict=True), strict=False))}
    stored = memo.get("breaks", {})
    ordinary, _ = stored.pop("ordinary", False), stored.pop("traits", None)
    breaks = (findings := memos.from_memo(memo)).breaks
    if len(breaks) and "routine" not in stored:
        breaks["routine"] = recurring(breaks["row"], breaks["gain"]) | np.array(ordinary)
    return findings


def upgraded(stored: Mapping[str, pl.DataFrame]) -> Tiling:
    """A bucket's tiling. One of format 2 gets the verdicts and the words that its tables have published."""
    tiling = Tiling.stored(stored)
    if "pieces" not in stored or "traits" not in stored["pieces"].columns:
        return tiling
    state = "segment_state" if "segment_state" in stored["segments"].columns else "state"
    words = pl.col("summary").str.strip_prefix(pl.format("{}: ", "top_column").fill_null(""))
    told = stored["breaks"].select("routine", segment_id="break_id", detail=words)
    states = stored["segments"].filter(pl.col("model") != "copy_number").select("segment_id", state=state)
    pieces = tiling.pieces.with_columns(segment_id=pl.format("{}@{}", "series", "piece"))
    return tiling._replace(
        pieces=pieces.update(told, on="segment_id").update(states, on="segment_id").drop("segment_id")
    )


def explained(tiling: Tiling) -> Tiling:
    """Give the breaks of format 1 what it did not store, from the moments of the pieces on either side."""
    pieces = tiling.pieces.with_columns(
        previous=pl.col("piece").shift(), row=pl.col("n_rows").cum_sum().over("series") - pl.col("n_rows")
    )
    if (bare := pieces.filter(pl.col("kind").is_not_null(), pl.col("detail").fill_null("") == "")).is_empty():
        return tiling
    figures = tiling.moments.join(bare, on="series", how="semi").select(
        "series",
        "piece",
        "variable",
        variance=(pl.col("squares") / (pl.col("n_values") - 1)).sqrt(),
        trend=pl.col("products") / pl.col("row_squares"),
    )
    by_piece, records = figures.rows_by_key(["series", "piece", "variable"], named=True, unique=True), []
    for own in bare.partition_by("series"):
        habits = (
            recurring(own["row"].to_numpy(), own["gain"].to_numpy())
            & (own["model"] != "copy_number").to_numpy()
        )
        for each, is_habit in zip(own.iter_rows(named=True), habits.tolist(), strict=True):
            sides = [
                by_piece.get((each["series"], each[end], each["top_column"])) for end in ("previous", "piece")
            ]
            records.append((each["series"], each["piece"], *_sized(each, sides), is_habit))
    columns = ("series", "piece", "from_value", "to_value", "detail", "routine")
    filled = pl.DataFrame(records, {name: tiling.pieces.schema[name] for name in columns}, orient="row")
    return tiling._replace(pieces=tiling.pieces.update(filled, on=["series", "piece"]))


def _sized(piece: dict, sides: list) -> tuple[float | None, float | None, str]:
    """From what to what it changed, and the words for that."""
    kind, levels = piece["kind"], (piece["before"], piece["after"])
    if kind in ("variance", "trend") and all(sides):
        before, after = (side[kind] for side in sides)
        words = (
            f"noise {moved(before, after)}" if kind == "variance" else f"slope {moved(before, after)} a row"
        )
        return before, after, words
    if kind == "level":
        return *levels, f"level {moved(*levels)}"
    if kind == "gap":
        return *levels, "resumed after a gap"
    return None, None, f"{'autocorrelation' if kind == 'dependence' else kind} changed"
