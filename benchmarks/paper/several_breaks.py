"""Three breaks in 1,000 rows: where each method puts them, and how many it finds if it is not told."""

from functools import partial

from benchmarks.paper import designs
from benchmarks.paper.fitting import PAPER, REGRESSION, sharing
from benchmarks.paper.summary import hausdorff
from cpstream import detect, models

TUNINGS = {method: {"method": method} for method in ("in-ho", "in-cv", "cf-ho", "recv")}
# The default search places the cross-fitted methods' breaks by exact fits. This one favours no method.
EXACT = {f"{method}, search op": {"method": method, "search": "op"} for method in ("in-cv", "recv")}
# The paper gives its cross-fitted methods the number of breaks with the least loss: a penalty of 0.
PENALTIES = {
    "in-cv, holdout": {"method": "in-cv", "penalty": "holdout"},
    "recv, holdout": {"penalty": "holdout"},
    "recv, penalty 0": {"penalty": 0},
    "recv, auto": {"penalty": "auto"},
}
FOLDS = {
    "interleaved": {},
    "blockwise, buffer 0": {"split": "blockwise", "buffer": 0},
    "blockwise, buffer 4": {"split": "blockwise", "buffer": 4},
}
DEFAULTS = {"split": "blockwise", "prewhiten": "auto"}
DGPS = [("DGP 1", designs.dgp1, [1, 1.25, 1.5]), ("DGP 2", designs.dgp2, [0.8, 0.5, 0.2])]
NONPARAMETRIC = {
    models.KDE: {
        "bandwidths": [0.44, 0.58, 0.75, 1.0]
    },  # each costs cf-ho a search; no others suit 10 columns
    models.RandomForest: {},
    models.GradientBoosting: {},
    models.MLP: {},
}


def dgp(seed, heavy=False):
    for name, design, sizes in DGPS:
        for strength, size in enumerate(sizes):
            series = design(designs.generator(seed, size), size, heavy)
            run = partial(detect, *series, model=sharing(models.Lasso), **REGRESSION)
            yield from _compare(run, name, strength, TUNINGS | EXACT, PENALTIES)


def heavy_tails(seed):
    return dgp(seed, heavy=True)


def dependence(seed):
    plain = {"in-cv": {"method": "in-cv"}} | {f"recv, {name}": folds for name, folds in FOLDS.items()}
    whitened = {f"{name}, prewhitened": settings | {"prewhiten": True} for name, settings in plain.items()}
    placing = plain | whitened | {"recv, defaults": DEFAULTS}
    counting = {"in-cv, holdout": PENALTIES["in-cv, holdout"]}
    counting |= {f"recv, {name}, penalty 0": folds | {"penalty": 0} for name, folds in FOLDS.items()}
    for strength, se in enumerate([0.5, 0.2]):
        series = designs.dgp2(designs.generator(seed, se), se, dependent=True)
        run = partial(detect, *series, model=sharing(models.Lasso), **REGRESSION)
        yield from _compare(
            run, "DGP 2 with AR(2)", strength, placing, counting | {"recv, defaults": DEFAULTS}
        )


def nonparametric(seed):
    for strength, b in enumerate([0.4, 0.5, 0.6, 0.7]):
        series = designs.distribution_changes(designs.generator(seed, b), b)
        for kind, grid in NONPARAMETRIC.items():
            run = partial(detect, *series, model=sharing(kind, **grid), **PAPER)
            yield from _compare(run, kind.name, strength, TUNINGS, PENALTIES)


def _compare(run, design, strength, placing, counting):
    setting = {"design": design, "strength": strength}
    for method, settings in placing.items():
        breaks = run(n_breaks=len(designs.BREAKS), **settings).breaks
        yield setting | {"method": method, "distance": hausdorff(breaks, designs.BREAKS)}
    for method, settings in counting.items():
        yield setting | {"method": method, "found": len(run(**settings).breaks)}
