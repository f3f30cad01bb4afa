"""Carry on from the tiles of format 1, which an earlier engine searched.

A window of theirs is never searched again while its rows stay the same. So what was final stays so, and the
first new tile starts from the findings with which the last old one ended: no break is doubled or lost there.
"""

import hashlib
import json

import polars as pl

from cpstream.core.findings import Findings
from cpstream.core.sample import Window
from cpstream.core.settings import Settings
from cpstream.core.wording import moved
from cpstream.engine.explain import traits
from cpstream.engine.explain.sides import LEVEL, VARIANCE
from cpstream.pipeline.store.rows import VALUE
from cpstream.pipeline.windows import memos
from cpstream.pipeline.windows.pieces import PIECES, Tiling
from cpstream.pipeline.windows.samples import simplified

_RECORD = {
    **{"row": "<i8", "row_low": "<i8", "row_high": "<i8", "gain": "<f8", "confidence": "<f8", "kind": "<U12"},
    **{"column": "<i8", "before": "<f8", "after": "<f8", "effect": "<f8", "model": "<U40"},
}
_FILLED = ("from_value", "to_value", "detail", "ordinary", "traits")
_WIDER = 2.0  # than the standard error of independent rows, as their dependence was not stored


def is_memo(memo: str) -> bool:
    return memo.startswith("[")


def from_memo(memo: str) -> Findings:
    model, records = json.loads(memo)
    return memos.from_memo(
        {"model": model, "breaks": dict(zip(_RECORD, zip(*records, strict=True), strict=False))}
    )


def digest(window: Window, settings: Settings) -> str:
    rows = simplified(window.rows[window.start : window.stop])
    parts = [rows.X.T, rows.y, rows.weights, rows.can_break]
    context = f"{list(_RECORD.items())} {window.is_whole} {settings.min_change} {rows.X.shape}"
    content = b"".join(part.tobytes() for part in parts if part is not None)
    return hashlib.sha256(f"{context} {[part is None for part in parts]}".encode() + content).hexdigest()[:24]


def explained(tiling: Tiling, series: pl.DataFrame) -> Tiling:
    """Give the breaks of format 1 what it did not store, from the moments of the pieces on either side."""
    pieces = tiling.pieces.with_columns(previous=pl.col("piece").shift(), n_before=pl.col("n_rows").shift())
    if (bare := pieces.filter(pl.col("kind").is_not_null(), pl.col("detail").fill_null("") == "")).is_empty():
        return tiling
    figures = tiling.moments.join(bare, on="series", how="semi").select(
        "series",
        "piece",
        "variable",
        "level",
        "n_values",
        noise=(pl.col("squares") / (pl.col("n_values") - 1)).sqrt(),
        slope=pl.col("products") / pl.col("row_squares"),
    )
    by_piece, own_names = (
        figures.rows_by_key(["series", "piece"], named=True),
        dict(series["series", "variable"].rows()),
    )
    records = []
    for each in bare.iter_rows(named=True):
        sides = [
            {row["variable"]: row for row in by_piece[each["series"], each[end]]}
            for end in ("previous", "piece")
        ]
        both = {name: (sides[0][name], after) for name, after in sides[1].items() if name in sides[0]}
        records.append(
            (
                each["series"],
                each["piece"],
                *_sized(each, both),
                False,
                _traits(each, both, own_names[each["series"]]),
            )
        )
    filled = pl.DataFrame(
        records, {name: PIECES[name] for name in ("series", "piece", *_FILLED)}, orient="row"
    )
    return tiling._replace(pieces=tiling.pieces.update(filled, on=["series", "piece"]))


_Sides = dict[str, tuple[dict[str, float], dict[str, float]]]  # each column's figures before and after


def _sized(piece: dict, sides: _Sides) -> tuple[float | None, float | None, str]:
    """From what to what it changed, and the words for that."""
    kind, levels = piece["kind"], (piece["before"], piece["after"])
    if kind in ("variance", "trend") and piece["top_column"] in sides:
        noun = "noise" if kind == "variance" else "slope"
        before, after = (side[noun] for side in sides[piece["top_column"]])
        return before, after, f"{noun} {moved(before, after)}" + " a row" * (kind == "trend")
    if kind == "level":
        return *levels, f"level {moved(*levels)}"
    if kind == "gap":
        return *levels, "resumed after a gap"
    return None, None, f"{'autocorrelation' if kind == 'dependence' else kind} changed"


def _traits(piece: dict, sides: _Sides, own_name: str) -> list[float]:
    """Levels and noises, so that the series keeps the habits that it had."""

    def trait(name: str, aspect: int) -> list[float]:
        numbers = [traits.keys((own_name if name == VALUE else name,))[0, aspect]]
        for side in sides[name]:
            error = _WIDER * side["noise"] / side["n_values"] ** 0.5
            numbers += [side["level"], error] if aspect == LEVEL else [side["noise"], error / 2**0.5]
        return numbers

    if piece["kind"] not in ("level", "variance") or (top := piece["top_column"]) not in sides:
        return []
    named = [(name, aspect) for name in list(sides)[: traits.MOST_COLUMNS] for aspect in (LEVEL, VARIANCE)]
    first = (top, LEVEL if piece["kind"] == "level" else VARIANCE)
    return [
        float(piece["n_before"]),
        float(piece["n_rows"]),
        *(x for each in (first, *named) for x in trait(*each)),
    ]
