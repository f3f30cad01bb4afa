"""What cross-fitting buys: the same models and series, scored out of fold and in sample.

python benchmarks/cross_fitting.py [--series 20] [--seed 0]
"""

import argparse

import numpy as np
from simulated import NOISES, ar, breaks_every, f1, print_table, raised
from sklearn.tree import DecisionTreeRegressor

import cpstream
from cpstream.models import KDE, Lasso

N = 300


def default(rng, n_series):
    """Here the evidence decides how many breaks there are."""
    for name, n_rows, gap, size in (
        ("every 500 rows", 2000, 500, 1.5),
        ("every 40 rows", 400, 40, 3),
    ):
        truths = [breaks_every(rng, n_rows, gap) for _ in range(5 * n_series)]
        cases = [(ar(rng, n_rows, 0.3) + size * raised(n_rows, truth), truth) for truth in truths]
        scores = (
            np.mean([f1(truth, cpstream.detect(X, method=method).breaks, gap // 8) for X, truth in cases])
            for method in ("recv", "in-cv")
        )
        yield ["`auto`", f"F1, steps {name}", *(f"{score:.3f}" for score in scores)]
    for n_rows in 2000, 200:
        quiet = [noise(rng, n_rows) for noise in NOISES.values() for _ in range(2 * n_series)]
        counts = (
            sum(len(cpstream.detect(X, method=method).breaks) > 0 for X in quiet)
            for method in ("recv", "in-cv")
        )
        yield ["`auto`", f"false alarms in {len(quiet)} series of {n_rows:,} rows", *map(str, counts)]


def level(rng, up):
    return (ar(rng, N) + up,)


def slopes(n_columns):
    """Two slopes move by 1, whatever the number of columns."""

    def make(rng, up):
        X = rng.normal(size=(N, n_columns))
        return X, (X[:, :2] * (1 + up)).sum(axis=1) + rng.normal(size=N)

    return make


def curve(rng, up):
    x = rng.uniform(-3, 3, size=(N, 1))
    return x, (np.sin(x) * (1 + 2 * up))[:, 0] + 0.5 * rng.normal(size=N)


def cloud(rng, up):
    return (ar(rng, N, columns=5) + 0.7 * up,)


FIXED, TUNED = ("cf", "in"), ("recv", "in-cv")
# The model, its series, the two methods, and the shortest segment allowed.
PLACES = {
    "`mean`": ("mean", level, FIXED, 30),
    "`linear`, 2 columns": ("linear", slopes(2), FIXED, 30),
    "`linear`, 25 columns, segments from 75 rows": ("linear", slopes(25), FIXED, 75),
    "`linear`, 25 columns, segments from 20 rows": ("linear", slopes(25), FIXED, 20),
    "`ridgeless`, 200 columns": ("ridgeless", slopes(200), FIXED, 30),
    "`lasso`, 200 columns, a good λ": (Lasso([4]), slopes(200), FIXED, 30),
    "`lasso`, 200 columns, a λ 10 times smaller": (Lasso([0.4]), slopes(200), FIXED, 30),
    "`lasso`, 200 columns, λ tuned per segment": (Lasso([0.4, 1, 2, 4, 8]), slopes(200), TUNED, 30),
    "`kde`, 5 columns, bandwidth tuned per segment": (KDE(), cloud, TUNED, 30),
    "a full regression tree": (DecisionTreeRegressor(), curve, FIXED, 30),
}


def places(rng, n_series):
    """The number of breaks is given, so that no threshold comes into it. Within 10 rows counts as placed."""
    for name, (model, make, methods, min_size) in PLACES.items():
        rows = rng.integers(N // 3, 2 * N // 3, n_series * (5 if model in ("mean", "linear") else 1))
        cases = [(make(rng, raised(N, [row])), row) for row in rows]
        settings = {"model": model, "n_breaks": 1, "min_size": min_size}
        shares = (
            np.mean(
                [
                    abs(cpstream.detect(*data, method=method, **settings).breaks[0] - row) <= 10
                    for data, row in cases
                ]
            )
            for method in methods
        )
        yield [name, f"placed, of {len(cases)}", *(f"{share:.0%}" for share in shares)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    lines = (
        line for part in (default, places) for line in part(np.random.default_rng(given.seed), given.series)
    )
    print_table(["model", "measure", "cross-fitted", "in sample"], lines)
