"""Alarms on processes that no constant was chosen on, with cross-fitting and without.

python benchmarks/unseen.py [--series 10] [--seed 0] [--in-sample]

Do not tune on these. Once they have steered a change, write new ones.
"""

import argparse
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from simulated import print_table

import cpstream
from cpstream.engine.expect import causes, profiles
from cpstream.engine.expect.ridge import solve
from cpstream.engine.timeline import Timeline

DAY, DAYS = 180, 30  # a reading every eight minutes
ROWS = np.arange(DAY * DAYS)
HOURS = ROWS % DAY * 24 / DAY


def noise(rng, phi=0.3):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=len(ROWS) + 3000))[3000:]


def tide(rng):
    """Two waves that beat, neither of which keeps to the day."""
    hours = ROWS * 24 / DAY
    return {
        "x": np.sin(hours * 2 * np.pi / 12.42 + rng.uniform(0, 6))
        + 0.3 * np.sin(hours * np.pi / 6)
        + 0.05 * noise(rng, 0.8)
    }


def freezer(rng):
    """A defrost every eight hours, and doors that open by day."""
    doors = (rng.random(len(ROWS)) < 0.04 * (abs(HOURS - 13) < 5)) * rng.uniform(0.5, 2, len(ROWS))
    return {"x": -20 + lfilter([1], [1, -0.7], doors + 3 * (ROWS % (DAY // 3) < 2)) + 0.15 * noise(rng)}


def queue(rng):
    arrivals, length = rng.poisson(4 + 2.5 * np.sin((HOURS - 8) * np.pi / 12)), np.zeros(len(ROWS))
    for row in ROWS[1:]:
        length[row] = max(length[row - 1] + arrivals[row] - 7, 0)
    return {"x": length + arrivals}


def silo(rng):
    """Drawn from on weekdays, and refilled when it runs low."""
    drawn = np.cumsum(rng.gamma(3, 0.4, len(ROWS)) * (0.3 + (ROWS // DAY % 7 < 5)))
    return {"x": 100 - drawn % 80 + 0.4 * noise(rng)}


def furnace(rng):
    """Ramps between three set points."""
    spell = np.searchsorted(np.cumsum(rng.integers(35, 90, 200)), ROWS)
    wanted = np.array([200.0, 650, 900])[spell % 3]
    return {
        "x": np.convolve(np.r_[np.full(11, 200), wanted], np.ones(12) / 12, "valid") + 4 * noise(rng, 0.6)
    }


def heat_pump(rng):
    """Its power follows the cold, late and not in a straight line."""
    air = 4 + 4 * np.sin((HOURS - 9) * np.pi / 12) + 4 * noise(rng, 0.995)
    power = lfilter([0.25], [1, -0.75], np.maximum(14 - air, 0) ** 1.4 - 25) + 25
    return {"x": power + 0.6 * noise(rng), "air": air}


PROCESSES = tide, freezer, queue, silo, furnace, heat_pump


def offset(rng, x, step):
    return x + rng.choice([-1, 1]) * max(4 * step, 0.15 * np.ptp(x))


FAULTS = {
    "an offset": offset,
    "more noise": lambda rng, x, step: x + 3 * step * rng.normal(size=len(x)),
    "half the swing": lambda rng, x, step: np.median(x) + (x - np.median(x)) / 2,
}


def in_sample():
    """Every fit of the expectation sees the rows that it scores."""

    def foretold(table, horizons, kinds):
        alike = kinds[:, None] == kinds
        means = alike @ np.nan_to_num(table) / np.maximum(alike @ np.isfinite(table).astype(float), 1)
        return means, alike.sum(axis=1).astype(float)

    def errors(sums):
        fit = np.r_[-1, solve(sums.sum(axis=0)[1:, 1:], sums.sum(axis=0)[1:, 0])]
        return np.maximum(sums @ fit @ fit, 0) + 1e-9 * sums[:, 0, 0].mean()

    stack = ExitStack()
    stack.enter_context(mock.patch.object(profiles, "_foretold", foretold))
    stack.enter_context(mock.patch.object(causes, "_errors", errors))
    stack.enter_context(mock.patch.object(causes, "BUFFER", -1))
    stack.enter_context(
        mock.patch.object(Timeline, "horizons", lambda _, starts, fewest: 0 * starts + len(starts))
    )
    return stack


def line(process, draws, method):
    def alarms(columns):
        frame = pd.DataFrame(columns, pd.date_range("2025-06-04", periods=len(ROWS), freq="8min", tz="UTC"))
        return cpstream.detect(frame, method=method).break_table.query("not routine")["break_row"].to_numpy()

    healthy, found, others = [], {name: [] for name in FAULTS}, []
    for rng in draws:
        columns, row = process(rng), int(rng.integers(13 * DAY, 24 * DAY))
        healthy.append(len(alarms(columns)))
        x, step = columns["x"], np.quantile(abs(np.diff(columns["x"])), 0.68)
        for name, spoil in FAULTS.items():
            rows = alarms(columns | {"x": np.where(row > ROWS, x, spoil(rng, x, step))})
            found[name].append((abs(rows - row - DAY / 2) <= 1.5 * DAY).any())
            others.append(len(rows) - found[name][-1])
    return [np.mean(healthy), *map(np.mean, found.values()), np.mean(others)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--in-sample", action="store_true", help="switch cross-fitting off")
    given, lines = parser.parse_args(), {}
    with in_sample() if given.in_sample else ExitStack():
        for k, process in enumerate(PROCESSES):
            draws = [np.random.default_rng([given.seed, k, draw]) for draw in range(given.series)]
            lines[process.__name__] = line(process, draws, "in" if given.in_sample else "recv")
    lines["all"] = np.mean(list(lines.values()), axis=0)
    print_table(
        ["process", "alarms when healthy", *FAULTS, "other alarms"],
        ([name, *(f"{figure:.2f}" for figure in figures)] for name, figures in lines.items()),
    )


if __name__ == "__main__":
    main()
