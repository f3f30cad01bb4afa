"""Three breaks in 1,000 rows: where each method puts them, and how many it finds if it is not told."""

import numpy as np

from benchmarks.paper import designs
from benchmarks.paper.fitting import LAMBDAS, PAPER, REGRESSION, Series
from benchmarks.paper.summary import hausdorff
from cpstream import models

# The paper gives its cross-fitted methods the number of breaks with the least loss: a penalty of 0.
PENALTIES = {"recv, penalty 0": {"penalty": 0}, "recv, auto": {"penalty": "auto"}}
HOLDOUT = {"in-cv, holdout": {"method": "in-cv", "penalty": "holdout"}}
FOLDS = {
    "recv, interleaved": {},
    "recv, blockwise": {"split": "blockwise", "buffer": 4},
}
BUFFERS = [0, 4, 10]  # the paper's two, and the longest that leaves 50 rows enough to train on
DEFAULTS = {"recv, defaults": {"split": "blockwise", "prewhiten": "auto"}}
NOISES = [0.8, 0.5, 0.2]
DGPS = [("DGP 1", designs.dgp1, [1, 1.25, 1.5]), ("DGP 2", designs.dgp2, NOISES)]
BANDWIDTHS = [0.44, 0.58, 0.75, 1.0]  # each costs cf-ho a search; no others suit 10 columns


def dgp(seed):
    # The default search places the cross-fitted methods' breaks by exact fits, and this one does not.
    placing = _methods("in-ho", "in-cv", "cf-ho", "cf-cv", "recv") | {"recv, search op": {"search": "op"}}
    for name, design, sizes in DGPS:
        strength, data = designs.in_turn(design, sizes, seed)
        series = Series(data, models.Lasso(), **REGRESSION)
        yield from _compare(series, name, strength, placing, HOLDOUT | PENALTIES)


def tuning(seed):
    """DGP 2 as near to the paper as can be: its coverage, the exact search, and a λ that is truly common."""
    strength, data = designs.in_turn(designs.dgp2, NOISES, seed)
    lasso = models.Lasso(LAMBDAS[2:], tolerance=1e-4)
    series = Series(data, lasso, **REGRESSION | {"coverage": 0.8}, search="op")
    return _compare(series, "DGP 2", strength, _methods("cf-ho", "recv"), {})


def heavy_tails(seed):
    for name, design, sizes in DGPS:
        strength, data = designs.in_turn(design, sizes, seed, heavy=True)
        series = Series(data, models.Lasso(), **REGRESSION)
        yield from _compare(series, f"{name}, heavy tails", strength, _methods("in-cv", "recv"), PENALTIES)


def dependence(seed):
    counting = {f"{name}, penalty 0": folds | {"penalty": 0} for name, folds in FOLDS.items()} | DEFAULTS
    for name, memory in designs.MEMORIES.items():
        strength, data = designs.in_turn(designs.dgp2, NOISES[1:], seed, memory=memory)
        series = Series(data, models.Lasso(), **REGRESSION)
        yield from _compare(series, name, strength, _methods("in-cv") | FOLDS | DEFAULTS, counting)


def buffers(seed):
    """The paper's recursion and its exact search. The looser tolerance saves 40% of the time."""
    strength, data = designs.in_turn(designs.dgp2, NOISES[1:], seed, memory=designs.MEMORIES["AR(2)"])
    series = Series(data, models.Lasso(tolerance=1e-3), **REGRESSION, search="op")
    blockwise = {f"recv, buffer {rows}": {"split": "blockwise", "buffer": rows} for rows in BUFFERS}
    return _compare(series, "AR(2)", strength, {"recv, interleaved": {}} | blockwise, {})


def kde(seed):
    return _nonparametric(seed, [models.KDE(BANDWIDTHS)])


def classifiers(seed):
    return _nonparametric(seed, [models.RandomForest(), models.GradientBoosting(), models.MLP()])


def _nonparametric(seed, chosen):
    strength, data = designs.in_turn(designs.distribution_changes, [0.4, 0.5, 0.6, 0.7], seed)
    placing = _methods("in-ho", "in-cv", "cf-ho", "recv")
    for model in chosen:
        yield from _compare(Series(data, model, **PAPER), model.name, strength, placing, PENALTIES)


def _methods(*names):
    return {name: {"method": name} for name in names}


def _compare(series, design, strength, placing, counting):
    setting = {"design": design, "strength": strength}
    for method, settings in placing.items():
        breaks = series.breaks(n_breaks=len(designs.BREAKS), **settings)
        record = {"method": method, "breaks": breaks.tolist(), "distance": hausdorff(breaks, designs.BREAKS)}
        if method.startswith("recv"):
            loss = series.problem(**settings).exact_loss
            record["excess"] = _total(loss, breaks) - _total(loss, designs.BREAKS)
        yield setting | record
    for method, settings in counting.items():
        yield setting | {"method": method, "found": len(series.breaks(**settings))}


def _total(loss, breaks):
    """If it is less for wrong breaks than for the true ones, no better search would have found those."""
    return loss(np.r_[0, breaks], np.r_[breaks, loss.n_rows]).sum()
