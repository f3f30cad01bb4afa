"""How well the default model keeps to `false_alarm_rate`, and its intervals to 90%.

python benchmarks/false_alarms.py [NOISE ...] [--series 400] [--feeds 3] [--seed 0]
"""

import argparse

import numpy as np
from simulated import AWKWARD, NOISES, ar, print_table, raised

import cpstream

CASES = [(200, 0.01), (2000, 0.01), (2000, 0.2)]  # rows, and the rate asked for


def line(rng, name, n_series, n_feeds):
    def count(n_rows, rate=0.01):
        return len(cpstream.detect((NOISES | AWKWARD)[name](rng, n_rows), false_alarm_rate=rate).breaks)

    shares = [np.mean([count(*case) > 0 for _ in range(n_series)]) for case in CASES]
    return [
        name,
        *(f"{share:.1%}" for share in shares),
        f"{np.mean([count(10**6) for _ in range(n_feeds)]):.1f}",
    ]


def coverage(rng, name, make, n_series):
    held, widths = [], []
    for row in rng.integers(300, 700, n_series):
        table = cpstream.detect(make(raised(1000, [row]))).break_table
        if len(table):
            held.append(((table["row_low"] <= row) & (row <= table["row_high"])).any())
            widths.extend(table["row_high"] - table["row_low"] + 1)
    return [name, f"{np.mean(held):.0%}", f"{np.median(widths):.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("noises", nargs="*", default=list(NOISES | AWKWARD))
    parser.add_argument("--series", type=int, default=400)
    parser.add_argument("--feeds", type=int, default=3, help="of a million rows")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    heads = [
        "noise",
        *(f"{rate:.0%} asked, {n_rows:,} rows" for n_rows, rate in CASES),
        "breaks per 1e6 rows",
    ]
    print_table(heads, (line(rng, name, given.series, given.feeds) for name in given.noises))
    changes = {
        "white, level by 0.7": lambda up: ar(rng, 1000) + 0.7 * up,
        "AR 0.5, level by 1.5": lambda up: ar(rng, 1000, 0.5) + 1.5 * up,
        "spread doubles": lambda up: ar(rng, 1000, 0.3) * (1 + up),
        "slope by 0.02 a row": lambda up: ar(rng, 1000) + 0.02 * up.cumsum(axis=0),
        "dependence from 0 to 0.8": lambda up: np.where(up, ar(rng, 1000, 0.8), ar(rng, 1000)),
    }
    heads = ["change", "intervals that hold it", "median width, rows"]
    print_table(heads, (coverage(rng, name, make, given.series) for name, make in changes.items()))


if __name__ == "__main__":
    main()
