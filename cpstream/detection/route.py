"""The one way from a window's rows to its findings: prepare, segment, explain."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.findings import Breaks, Findings, blank_breaks
from cpstream.core.sample import Window
from cpstream.core.settings import Settings
from cpstream.explain.stage import explain
from cpstream.models.base import Model
from cpstream.prepare.stage import Prepared, prepare

APART = 5  # rows: a break that the search finds nearer than this to a certain one is that one


def find_breaks(window: Window, model: Model, settings: Settings) -> Findings:
    prepared = prepare(window, _wants(model, settings), settings)
    found = _engine(model, settings).find_breaks(prepared.sample, model, _plain(settings))
    breaks = blank_breaks(found.rows)
    names = ["row_low", "row_high", "gain", "confidence", "column", "model"]
    breaks[names] = found.breaks[names]
    breaks = _with_certain(breaks, prepared, found.first_model)

    def fit(start: int, stop: int) -> Any:
        from cpstream.detection.general import coefficients

        table = coefficients(prepared.sample, model, settings, np.array([start, stop]))
        return None if table is None else table[1]

    if len(breaks):
        breaks = explain(prepared, breaks, model.kinds, fit, settings)
    return Findings(breaks, found.first_model, prepared.episodes)


def settle(window: Window, model: Model, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do."""
    prepared = prepare(window, _wants(model, settings), settings)
    return _engine(model, settings).settle(prepared.sample, model, _plain(settings), candidates, fixed)


def _wants(model: Model, settings: Settings) -> frozenset[str]:
    """Under a count or a price, the loss alone decides the breaks. The exact search takes rows as given."""
    if settings.n_breaks is None and settings.penalty == "auto":
        return model.wants
    is_exact = settings.search == "op"
    return model.wants - {"stuck", "relations", *(("cycles", "counters") if is_exact else ())}


def _with_certain(breaks: Breaks, prepared: Prepared, first_model: str) -> Breaks:
    for record in prepared.certain:
        if not (abs(breaks["row"][breaks["kind"] != ""] - record["row"]) < APART).any():
            record["model"] = first_model
            breaks = np.append(breaks[abs(breaks["row"] - record["row"]) >= APART], record)
    return breaks[breaks["row"].argsort()] if len(prepared.certain) else breaks


def _plain(settings: Settings) -> Settings:
    return replace(settings, period=None, min_change=None)


def _engine(model: Model, settings: Settings) -> Any:
    is_default = (
        (settings.n_breaks, settings.penalty, settings.search) == (None, "auto", "auto")
        and (settings.method, settings.split) == ("recv", "blockwise")
        and settings.coverage in ("auto", 1)
    )
    return import_module((model.shortcut if is_default else None) or "cpstream.detection.general")
