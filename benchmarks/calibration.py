"""How often each model's automatic penalty raises a false alarm, and how often it finds a change.

python benchmarks/calibration.py [MODEL ...] [--series 40] [--rows 1000] [--seed 0] [--method recv]
"""

import argparse

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm, poisson

import cpstream
from cpstream.engine.models import REGISTRY, resolve

# Lag-one correlation, and the degrees of freedom of the shocks.
NOISES = {"white": (0, None), "AR 0.5": (0.5, None), "AR 0.9": (0.9, None), "Student 3": (0, 3)}
CHANGES = {"white": 0.7, "AR 0.5": 1.2}  # of a level or a slope, in the noise's standard deviations
COLUMNS = 3


def noise(rng, n_rows, n_columns, kind):
    phi, freedom = NOISES[kind]
    shape = (n_rows + 200, n_columns)
    shocks = rng.standard_t(freedom, shape) / np.sqrt(3) if freedom else rng.normal(size=shape)
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[200:]


def series(rng, model, n_rows, kind, change):
    """Data that suit the model, with a change in the middle third."""
    middle = change * (np.arange(n_rows) * 3 // n_rows == 1)
    X = noise(rng, n_rows, COLUMNS, kind)
    if takes_response(model):
        return X, X[:, 0] * (1 + middle) + X[:, 1] + noise(rng, n_rows, 1, kind)[:, 0]
    X[:, 0] += middle
    return (poisson.ppf(norm.cdf(X.clip(-7, 7)), 5),) if model == "poisson" else (X,)


def takes_response(model):
    try:
        resolve(model, has_response=False)
    except cpstream.InputError:
        return True
    return False


def shares(model, n_series, n_rows, seed, **settings):
    def found(kind, change):
        for i in range(n_series):
            rng = np.random.default_rng([seed, list(NOISES).index(kind), i])
            yield cpstream.detect(*series(rng, model, n_rows, kind, change), model=model, **settings).breaks

    def is_right(breaks):
        return len(breaks) == 2 and abs(breaks - np.array([1, 2]) * n_rows / 3).max() <= n_rows / 20

    alarms = [np.mean([len(breaks) > 0 for breaks in found(kind, 0)]) for kind in NOISES]
    return alarms + [np.mean([is_right(breaks) for breaks in found(*case)]) for case in CHANGES.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(REGISTRY))
    for flag, default in {"series": 40, "rows": 1000, "seed": 0, "method": "recv", "search": "auto"}.items():
        parser.add_argument(f"--{flag}", type=type(default), default=default)
    given = parser.parse_args()
    heads = ["model", *NOISES, *(f"found in {kind}" for kind in CHANGES)]
    print("|", " | ".join(heads), "|\n|" + " --- |" * len(heads))
    for model in given.models:
        row = shares(model, given.series, given.rows, given.seed, method=given.method, search=given.search)
        print(f"| `{model}` |", " | ".join(f"{share:.0%}" for share in row), "|", flush=True)


if __name__ == "__main__":
    main()
