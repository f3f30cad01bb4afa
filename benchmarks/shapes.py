"""Changes of waveform: covering and CPU time beside other tools, and false alarms.

python benchmarks/shapes.py [DATA] [--claspy PYTHON] [--calibrate] [--series 6] [--seed 0]

DATA holds tssb/series.parquet (name, values, breaks), from the Time Series Segmentation Benchmark.
PYTHON is the interpreter of an environment with claspy, whose pins clash with cpstream's. It is slow,
so it gets a seeded sample of the shorter series.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import numpy as np
import polars as pl
from labelled import cover
from numpy.lib.stride_tricks import sliding_window_view
from ruptures import KernelCPD
from simulated import NOISES, ar, breaks_every, print_table, raised
from skchange.detectors import SeededBinarySegmentation
from skchange.interval_scorers import MultivariateGaussianScore

import cpstream

N, WIDTH, STRIDE = 5000, 12, 3  # the peers that know no subsequences get them, of this width and stride
CLASPY = """
import json, sys, time, numpy
from claspy.segmentation import BinaryClaSPSegmentation
series, answers = json.load(sys.stdin), []
for x in [series[0], *series]:  # the first run compiles
    begin = time.process_time()
    breaks = BinaryClaSPSegmentation(n_jobs=1).fit_predict(numpy.array(x))
    answers.append((breaks.tolist(), time.process_time() - begin))
print(json.dumps(answers[1:]))
"""


def noise(rng, n, size, phi=0.0):
    return size * ar(rng, n, phi)[:, 0]


def turns(rng, n, shortest, longest, pace=1):
    """The cycles done by each row, at a pace that wavers by 3%."""
    period = rng.uniform(shortest, longest)
    return rng.random() + np.cumsum(pace + noise(rng, n, 0.03, 1 - 1 / period)) / period


def ecg(rng, n, t_wave=0.3, qrs=0.015):
    phase = turns(rng, n, 60, 200) % 1
    waves = [(0.15, 0.2, 0.03), (1, 0.4, qrs), (-0.2, 0.44, 0.012), (t_wave, 0.68, 0.05)]
    beats = sum(size * np.exp(-0.5 * ((phase - at) / width) ** 2) for size, at, width in waves)
    return beats + noise(rng, n, 0.03) + noise(rng, n, 0.1, 0.998)


def gait(rng, n, limp=0, pace=1):
    angle = 2 * np.pi * turns(rng, n, 30, 100, pace)
    strides = np.sin(angle) + 0.5 * np.sin(2 * angle + 1 + limp) + 0.3 * np.sin(3 * angle)
    return strides * (1 + noise(rng, n, 0.1, 0.99)) + noise(rng, n, 0.1)


def bearing(rng, n, fault=0):
    knocks = fault * np.diff(np.floor(turns(rng, n + 1, 40, 80)))
    ring = np.exp(-np.arange(30) / 6) * np.sin(1.9 * np.arange(30))
    return np.sin(2 * np.pi * turns(rng, n, 15, 30)) + np.convolve(knocks, ring)[:n] + noise(rng, n, 0.3)


def sine(rng, n):
    return np.sin(2 * np.pi * np.arange(n) / rng.uniform(10, 100)) + noise(rng, n, 0.02)


CHANGES = {
    "ECG: the T wave inverts": lambda rng, up: ecg(rng, N, t_wave=0.3 - 0.6 * up),
    "ECG: the QRS widens": lambda rng, up: ecg(rng, N, qrs=0.015 * (1 + up)),
    "gait: a limp": lambda rng, up: gait(rng, N, limp=1.5 * up),
    "gait: a fifth faster": lambda rng, up: gait(rng, N, pace=1 + 0.2 * up),
    "gait: the level steps": lambda rng, up: gait(rng, N) + up,
    "gait: the noise triples": lambda rng, up: gait(rng, N) + up * noise(rng, N, 0.28),
    "a bearing knocks": lambda rng, up: bearing(rng, N, fault=2 * up),
    "a sawtooth reverses": lambda rng, up: (
        (2 * up - 1) * (turns(rng, N, 30, 60) % 1 - 0.5) + noise(rng, N, 0.1)
    ),
}
STEADY = {name: NOISES[name] for name in ("white", "AR 0.9", "Student 3", "random walk")} | {
    "sine": sine,
    "ECG": ecg,
    "gait": gait,
    "bearing": lambda rng, n: bearing(rng, n, 2),
}


def subsequences(x):
    return np.ascontiguousarray(sliding_window_view((x - x.mean()) / x.std(), WIDTH)[::STRIDE])


def by_ruptures(x, truth):
    """It has no default penalty, so it is told the number of breaks."""
    found = KernelCPD("rbf", min_size=20).fit(subsequences(x)).predict(len(truth))[:-1] if len(truth) else []
    return STRIDE * np.array(found, int) + WIDTH // 2


def by_skchange(x, truth):
    apart = subsequences(x)[:: WIDTH // STRIDE]  # its penalty is for independent rows
    return WIDTH * np.array(SeededBinarySegmentation(MultivariateGaussianScore()).fit_predict(apart), int)


TOOLS = {
    "`shape`": lambda x, truth: cpstream.detect(x, model="shape").breaks,
    "`auto`": lambda x, truth: cpstream.detect(x).breaks,
    "ruptures": by_ruptures,
    "skchange": by_skchange,
}


def timed(tool, x, truth):
    begin = time.process_time()
    return tool(x, truth), time.process_time() - begin


def scores(cases, answers):
    """Each case's covering and CPU seconds."""
    pairs = zip(cases, answers, strict=True)
    return np.array(
        [(cover(np.r_[0, truth, len(x)], np.r_[0, found, len(x)]), cpu) for (x, truth), (found, cpu) in pairs]
    )


def measure(cases):
    return [scores(cases, [timed(tool, *case) for case in cases]) for tool in TOOLS.values()]


def line(name, tables):
    return [name, *(f"{table[:, 0].mean():.3f}, {table[:, 1].mean():.3f} s" for table in tables)]


def benchmark(data, claspy, rng):
    rows = pl.read_parquet(data / "tssb/series.parquet").sort("name")["values", "breaks"].rows()
    cases = [(np.array(x, float), truth) for x, truth in rows]
    tables = measure(cases)
    yield [*line(f"TSSB, {len(cases)} series", tables), "–"]
    if claspy:
        chosen = rng.choice([i for i, (x, _) in enumerate(cases) if len(x) <= 3000], 8, replace=False)
        given = json.dumps([cases[i][0].tolist() for i in chosen])
        told = subprocess.run(
            [claspy, "-c", CLASPY], input=given, text=True, stdout=subprocess.PIPE, check=True
        )
        theirs = scores([cases[i] for i in chosen], json.loads(told.stdout))
        yield line("8 of up to 3,000 rows", [*(table[chosen] for table in tables), theirs])


def draws(rng, make, n_series):
    for _ in range(n_series):
        truth = breaks_every(rng, N, 1300)
        yield make(rng, raised(N, truth)[:, 0]), truth


def calibrate(rng, n_series):
    def alarms(make):
        series = [make(rng, n) for n in (500, 1000, 2000, 4000, 8000) * n_series]
        counts = (
            sum(len(cpstream.detect(x, model="shape", false_alarm_rate=rate).breaks) > 0 for x in series)
            for rate in (0.01, 0.2)
        )
        return [f"{count} of {len(series)}" for count in counts]

    heads = ["steady signal", "1% asked", "20% asked"]
    print_table(heads, ([name, *alarms(make)] for name, make in STEADY.items()))
    held, widths = [], []
    for x, truth in (case for make in CHANGES.values() for case in draws(rng, make, n_series)):
        for found in cpstream.detect(x, model="shape").break_table.itertuples():
            held.append(((found.row_low <= truth) & (truth <= found.row_high)).any())
            widths.append(found.row_high - found.row_low + 1)
    print(f"{np.mean(held):.0%} of {len(held)} intervals hold a change; median {np.median(widths):.0f} rows")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--claspy", metavar="PYTHON")
    parser.add_argument("--calibrate", action="store_true", help="measure false alarms and intervals instead")
    parser.add_argument("--series", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    if given.calibrate:
        calibrate(rng, given.series)
        return
    for x, truth in draws(rng, CHANGES["gait: a limp"], 1):  # loads the kernels
        measure([(x, truth), (ecg(rng, N), [500]), (sine(rng, N), [500])])
    lines = [
        [*line(name, measure(list(draws(rng, make, given.series)))), "–"] for name, make in CHANGES.items()
    ]
    real = benchmark(given.data, given.claspy, np.random.default_rng(given.seed)) if given.data else []
    print_table(["series", *TOOLS, "claspy"], [*real, *lines])


if __name__ == "__main__":
    main()
