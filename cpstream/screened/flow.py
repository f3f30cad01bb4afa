"""From a window's rows to its explained breaks."""

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.findings import BREAK, Findings, no_breaks
from cpstream.models.families import FAMILIES, N_FAMILIES
from cpstream.models.moments import summarise
from cpstream.models.prefix_models import FamilyModel
from cpstream.prepare.columns import Columns, clean
from cpstream.sample import Sample
from cpstream.screened import calibration
from cpstream.screened import explain as told
from cpstream.screened.evidence import Window
from cpstream.screened.screen import screen
from cpstream.screened.search import search, settled
from cpstream.settings import Settings

MIN_SIZE = 5
TUNING = np.array([0.3, 0.6, 0.6])
CHARGES = np.array([0, 3, 2, 5, 4, 7, 6, 9.0])
UNNEEDED = np.array([0, 5, 4, 0, 8, 0, 12, 0.0])
_KINDS, _FAMILIES = np.array(told.KINDS), np.array(FAMILIES)


def find_breaks(sample: Sample, model: FamilyModel, settings: Settings) -> Findings:
    n = len(sample)
    if n < 2 * _min_size(settings):
        return no_breaks(FAMILIES[0])
    columns = clean(sample, settings.period)
    if not len(columns.kept):
        return no_breaks(FAMILIES[0])
    window = _window(sample, columns, model, settings)
    least = calibration.least_evidence(settings.false_alarm_rate, n)
    edges, strengths = search(window, screen(window.sums, columns.shocks, window.shares), least, UNNEEDED)
    min_changes = np.zeros(sample.X.shape[1]) + (settings.min_change or 0.0)
    facts, figures = told.explain(window, edges, min_changes[columns.kept] / columns.units)
    first_model = FAMILIES[facts[0, told.FAMILY]]
    if len(edges) == 2:
        return no_breaks(first_model)
    facts, figures = facts[1:], figures[1:]
    top = facts[:, told.COLUMN]
    breaks = np.empty(len(facts), BREAK)
    breaks["row"], breaks["row_low"], breaks["row_high"] = (
        edges[1:-1],
        facts[:, told.LOW],
        facts[:, told.HIGH],
    )
    breaks["gain"], breaks["effect"] = figures[:, told.GAIN], figures[:, told.EFFECT]
    breaks["confidence"] = calibration.confidence(strengths[1:-1], n)
    breaks["kind"], breaks["model"] = _KINDS[facts[:, told.KIND]], _FAMILIES[facts[:, told.FAMILY]]
    breaks["column"] = column = columns.kept[top]
    for side, row, level in (("before", told.BEFORE_ROW, told.BEFORE), ("after", told.AFTER_ROW, told.AFTER)):
        rows = facts[:, row]
        breaks[side] = (
            sample.X[rows, column] + (figures[:, level] - columns.scaled[top, rows]) * columns.units[top]
        )
    return Findings(breaks[facts[:, told.SMALL] == 0], first_model)


def settle(sample: Sample, model: FamilyModel, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do."""
    columns = clean(sample, settings.period)
    if not len(columns.kept):
        return candidates[:0]
    window, n = _window(sample, columns, model, settings), len(sample)
    is_fixed = np.zeros(n + 1, bool)
    is_fixed[fixed] = True
    edges = np.unique(np.concatenate([[0, n], candidates, fixed]))
    edges = edges[
        : settled(window, edges, is_fixed, calibration.least_evidence(settings.false_alarm_rate, n))
    ]
    return np.intersect1d(edges, candidates)


def _min_size(settings: Settings) -> int:
    return MIN_SIZE if settings.min_size == "auto" else max(settings.min_size, 4)


def _window(sample: Sample, columns: Columns, model: FamilyModel, settings: Settings) -> Window:
    d, n = columns.values.shape
    slots = 1 << (min(n, max(2**17 // d, 64), 2048) - 1).bit_length()
    return Window(
        summarise(columns.values, columns.weights, columns.floors),
        settings.folds,
        2 if settings.buffer == "auto" else settings.buffer,
        settings.buffer == "auto",
        _min_size(settings),
        np.ones(n, bool) if sample.can_break is None else np.array(sample.can_break),
        np.tile(np.where([name in model.grid for name in FAMILIES], CHARGES, np.inf), (d, 1)),
        1 / (calibration.TAIL * columns.inflations),
        _shares(columns.shocks),
        np.zeros(slots, np.int64),
        np.empty((slots, d, N_FAMILIES)),
        np.empty(d),
        TUNING,
    )


def _shares(shocks: Floats) -> Floats:
    """One over the number of columns that each moves with, itself included."""
    if len(shocks) == 1:
        return np.ones(1)
    products = shocks @ shocks.T
    sizes = np.sqrt(products.diagonal()) + 1e-100
    chance = min(2.5 / np.sqrt(shocks.shape[1]), 0.5)
    echoes = np.maximum(np.abs(products) / sizes / sizes[:, None] - chance, 0) / (1 - chance)
    return 1 / np.maximum(echoes.sum(1), 1)
