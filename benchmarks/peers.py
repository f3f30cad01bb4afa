"""False alarms, accuracy and CPU time of cpstream's default, beside other tools' defaults.

python benchmarks/peers.py [alarms] [accuracy] [time] [--series 20] [--seed 0]
"""

import argparse
import time
import warnings

import fastcpd
import numpy as np
import plant
from changeforest import Control, changeforest
from ruptures import KernelCPD
from simulated import NOISES, ar, breaks_every, f1, print_table, raised
from skchange.detectors import FPOP, SeededBinarySegmentation

import cpstream

N = 2000


def unit_noise(X):
    """ruptures and skchange have penalties for noise of variance 1."""
    scale = 1.048 * np.median(np.abs(np.diff(X, axis=0)), axis=0)
    return X / np.where(scale > 0, scale, X.std(axis=0))


def by_ruptures(X):
    return KernelCPD(kernel="linear").fit(unit_noise(X)).predict(pen=(X.shape[1] + 1) * np.log(len(X)))[:-1]


def by_skchange(X):
    return (FPOP() if X.shape[1] == 1 else SeededBinarySegmentation()).fit_predict(unit_noise(X))


def by_fastcpd_ar(X):
    return fastcpd.detect_ar(X[:, 0], order=1, cp_only=True).cp_set if X.shape[1] == 1 else None


TOOLS = {
    "cpstream": lambda X: cpstream.detect(X).breaks,
    "ruptures": by_ruptures,
    "skchange": by_skchange,
    "fastcpd, mean": lambda X: fastcpd.detect_mean(X, cp_only=True).cp_set,
    "fastcpd, AR(1)": by_fastcpd_ar,
    "changeforest": lambda X: changeforest(
        X, "random_forest", "bs", Control(random_forest_n_jobs=1)
    ).split_points(),
}


def jump(noise, size):
    return lambda rng, up: NOISES[noise](rng, N) + size * up


# The mean number of rows between breaks, and the series for a pattern of raised segments.
CHANGES = {
    "white, level by 0.5": (500, jump("white", 0.5)),
    "white, level by 1": (500, jump("white", 1)),
    "white, level by 3 every 40 rows": (40, jump("white", 3)),
    "white, level by 4 every 20 rows": (20, jump("white", 4)),
    "AR 0.5, level by 1.5": (500, jump("AR 0.5", 1.5)),
    "AR 0.9, level by 3": (500, jump("AR 0.9", 3)),
    "Student 3, level by 1": (500, jump("Student 3", 1)),
    "spikes, level by 2": (500, jump("spikes", 2)),
    "working day, level by 2": (500, jump("working day", 2)),
    "drift, level by 2": (500, jump("drift", 2)),
    "spread doubles": (500, lambda rng, up: ar(rng, N, 0.3) * (1 + up)),
    "dependence from 0 to 0.8": (500, lambda rng, up: np.where(up, ar(rng, N, 0.8), ar(rng, N))),
    "slope by 0.03 a row": (500, lambda rng, up: ar(rng, N) + 0.03 * up.cumsum(axis=0)),
    "1 of 20 columns by 1.5": (500, lambda rng, up: ar(rng, N, 0.3, 20) + 1.5 * up * (np.arange(20) == 0)),
    "20 white columns by 0.25": (500, lambda rng, up: ar(rng, N, 0, 20) + 0.25 * up),
}


def means(cases, score, form):
    for tool in TOOLS.values():
        found = [tool(X) for X, _ in cases]
        scores = [
            score(truth, rows) for (_, truth), rows in zip(cases, found, strict=True) if rows is not None
        ]
        yield format(np.mean(scores), form) if scores else "–"


def alarms(rng, n_series):
    def line(name):
        cases = [(NOISES[name](rng, N), []) for _ in range(n_series)]
        return [name, *means(cases, lambda _, found: len(found) > 0, ".0%")]

    print_table(["noise", *TOOLS], map(line, NOISES))


def accuracy(rng, n_series):
    def line(name):
        gap, make = CHANGES[name]
        truths = [breaks_every(rng, N, gap) for _ in range(n_series)]
        cases = [(make(rng, raised(N, truth)), truth) for truth in truths]
        return [name, *means(cases, lambda truth, found: f1(truth, found, min(20, gap // 8)), ".2f")]

    print_table(["change", *TOOLS], map(line, CHANGES))


def cpu_seconds(tool, series):
    """The least of a few passes, all threads counted; slow tools get one."""
    for X in series:
        tool(X[:10_000])
    times = []
    while len(times) < 5 and sum(times) < 2:
        begin = time.process_time()
        for X in series:
            tool(X)
        times.append(time.process_time() - begin)
    return min(times)


def timing(rng, _):
    def stepped(n, columns=1):
        return ar(rng, n, 0, columns) + 1.5 * raised(n, breaks_every(rng, n, 1000))

    ours = {
        "cpstream": TOOLS["cpstream"],
        '`model="mean"`': lambda X: cpstream.detect(X, model="mean").breaks,
    }
    peers = {name: TOOLS[name] for name in ("skchange", "ruptures", "fastcpd, mean")}
    habits = [feed for make in plant.HEALTHY.values() for _ in range(3) if (feed := make(rng)).shape[1] == 1]
    cases = {
        "feeds with habits, of four weeks": habits,
        "1e6 rows of steps": [stepped(10**6)],
        "the same with a daily cycle": [stepped(10**6) + 3 * np.sin(np.arange(10**6)[:, None] * np.pi / 48)],
    }

    def line(case):
        seconds = [cpu_seconds(tool, cases[case]) for tool in ours.values()]
        seconds += [cpu_seconds(tool, list(map(np.array, cases[case]))) for tool in peers.values()]
        per_row = 1e6 * seconds[0] / sum(map(len, cases[case]))
        return [case, *(f"{each / seconds[-1]:.1f}" for each in seconds[:-1]), f"{per_row:.1f}"]

    heads = ["CPU time / fastcpd's", *ours, *list(peers)[:-1], "cpstream, seconds per 1e6 rows"]
    print_table(heads, map(line, cases))


def main():
    parts = {"alarms": alarms, "accuracy": accuracy, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--series", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in given.parts:
        parts[part](np.random.default_rng(given.seed), given.series)


if __name__ == "__main__":
    main()
