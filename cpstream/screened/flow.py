"""From a window's rows to its explained breaks, for the models that choose among families."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import BREAK, Findings, no_breaks
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.models.columnwise.families import FAMILIES
from cpstream.models.columnwise.prefix_models import Auto, FamilyModel
from cpstream.prepare.columns import Columns, clean
from cpstream.prepare.memory import noise_between
from cpstream.prepare.periods import period_of_breaks
from cpstream.screened import calibration
from cpstream.screened import explain as told
from cpstream.screened.evidence import FEWEST_VALUES
from cpstream.screened.search import CANDIDATE, FIXED
from cpstream.screened.whole import AUTO_BUFFER, run

Grid = tuple[str, ...]
Found = tuple[Rows, Floats, Rows, Floats]  # as `run` gives them

MIN_SIZE = 5
_KINDS, _FAMILIES = np.array(told.KINDS), np.array(FAMILIES)
ANY_ROW = np.empty(0, np.int64)


def find_breaks(sample: Sample, model: FamilyModel, settings: Settings) -> Findings:
    # `auto` tells which family each segment chose.
    names = _FAMILIES if isinstance(model, Auto) else np.full(len(FAMILIES), model.label)
    if len(sample) < 2 * _min_size(settings):
        return no_breaks(str(names[0]))
    columns = clean(sample, settings.period)
    if not len(columns.kept):
        return no_breaks(str(names[0]))
    columns, (edges, strengths, facts, figures) = _search(sample, columns, model.grid, settings)
    first_model = str(names[facts[0, told.FAMILY]])
    if len(edges) == 2:
        return no_breaks(first_model)
    facts, figures = facts[1:].T, figures[1:].T
    breaks, top = np.empty(len(edges) - 2, BREAK), facts[told.COLUMN]
    breaks["row"], breaks["row_low"], breaks["row_high"] = edges[1:-1], facts[told.LOW], facts[told.HIGH]
    breaks["gain"], breaks["effect"] = figures[told.GAIN], figures[told.EFFECT]
    breaks["confidence"] = calibration.confidence(strengths[1:-1], len(sample))
    breaks["kind"], breaks["model"] = _KINDS[facts[told.KIND]], names[facts[told.FAMILY]]
    breaks["column"] = column = columns.kept[top]
    # Long jumps were shortened, so a level goes back to the data's units by way of a value near it.
    rows, levels = facts[told.BEFORE_ROW : told.AFTER_ROW + 1], figures[told.BEFORE : told.AFTER + 1]
    offsets = (levels - columns.scaled[top, rows]) * columns.units[top]
    breaks["before"], breaks["after"] = sample.X[rows, column] + offsets
    return Findings(breaks if settings.min_change is None else breaks[facts[told.SMALL] == 0], first_model)


def settle(sample: Sample, model: FamilyModel, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do."""
    columns = clean(sample, settings.period)
    if not len(columns.kept):
        return candidates[:0]
    roles = roles_of(len(sample), candidates, fixed)
    return np.intersect1d(_run(sample, columns, model.grid, settings, roles)[0], candidates)


def roles_of(n_rows: int, candidates: Rows, fixed: Rows) -> Rows:
    roles = np.zeros(n_rows + 1, np.int64)
    roles[candidates], roles[fixed] = CANDIDATE, FIXED
    return roles


def min_changes_of(sample: Sample, kept: Rows, settings: Settings) -> Floats:
    if settings.min_change is None:
        return np.zeros(len(kept))
    return np.broadcast_to(settings.min_change, sample.X.shape[1])[kept]


def pilot_edges(sample: Sample, columns: Columns, settings: Settings) -> Rows:
    """The edges that all the families together find, between which the noise shows as it is."""
    plain = Settings(false_alarm_rate=max(settings.false_alarm_rate, 0.01))
    return _run(sample, columns, FAMILIES, plain, ANY_ROW)[0]


def _search(sample: Sample, columns: Columns, grid: Grid, settings: Settings) -> tuple[Columns, Found]:
    """Breaks that recur daily or weekly give way to a cycle, if it explains most of them."""
    found = _run(sample, columns, grid, settings, ANY_ROW)
    if settings.period == "auto" and (period := period_of_breaks(found[0][1:-1], len(sample))):
        without_cycle = clean(sample, period)
        again = _run(sample, without_cycle, grid, settings, ANY_ROW)
        if len(again[0]) <= len(found[0]) - max(3, 0.5 * len(sample) / period):
            return without_cycle, again
    return columns, found


def _run(sample: Sample, columns: Columns, grid: Grid, settings: Settings, roles: Rows) -> Found:
    inflations = columns.inflations
    if grid != FAMILIES:
        inflations = inflations * _unmodelled(sample, columns, grid, settings)
    buffer = AUTO_BUFFER if settings.buffer == "auto" else int(settings.buffer)
    families = sum(1 << FAMILIES.index(name) for name in set(grid))
    return run(
        (columns.values, columns.weights, columns.shocks, columns.floors, inflations, columns.correlations),
        (int(settings.folds), buffer, _min_size(settings), families),
        np.ones(len(sample), bool) if sample.can_break is None else np.array(sample.can_break),
        calibration.least_evidence(settings.false_alarm_rate, len(sample)),
        min_changes_of(sample, columns.kept, settings) / columns.units,
        roles,
    )


def _unmodelled(sample: Sample, columns: Columns, grid: Grid, settings: Settings) -> Floats:
    """How much each column's dependence, beyond the lags that the grid has, inflates chance gains."""
    lags = max(FAMILIES.index(name) // 2 for name in grid)
    return noise_between(columns.values, pilot_edges(sample, columns, settings), min(lags, 2))[1]


def _min_size(settings: Settings) -> int:
    return MIN_SIZE if settings.min_size == "auto" else max(int(settings.min_size), FEWEST_VALUES)
