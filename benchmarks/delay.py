"""How soon alerts come, and how often wrongly.

python benchmarks/delay.py jumps [--rows 1000000]    the test of the newest rows, beside FOCuS and river
python benchmarks/delay.py plant [--series 4]        feeds with habits and faults, replayed through whole runs
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from plant import DAY, FAULTS, HEALTHY, ROWS, timed
from scipy.signal import lfilter
from simulated import print_table

from cpstream.pipeline.alerts.sequential import NEWEST, newest_jump, threshold
from cpstream.pipeline.job.run import Request, run

PAST, EVERY, LONGEST, DRAWS = 2000, 5, 150, 100


def noise(rng, n, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 500))[500:]


def ours(x, leasts, every):
    """For each threshold, whether each row after the first PAST raises an alarm."""
    evidence = np.zeros(len(x) - PAST)
    for row in range(every - 1, len(evidence), every):
        jump = newest_jump(x[row + 1 : PAST + row + 1], None, min(leasts))
        evidence[row] = jump.evidence if jump else 0
    return [evidence >= least for least in leasts]


def focus(x, leasts, every):
    """It is told the level and the variance, and that the noise is white."""
    from changepoint_online import Focus, Gaussian

    detector, evidence = Focus(Gaussian(loc=0.0)), []
    for value in x[PAST:].tolist():
        detector.update(value)
        evidence.append(detector.statistic())
    return [np.array(evidence) >= least for least in leasts]


def of_river(name, setting, x, values, every):
    from river import drift

    options = {"ADWIN": {"clock": 1}, "PageHinkley": {"delta": 0.5}}[name]
    found = []
    for value in values:
        detector, alarms = getattr(drift, name)(**{setting: value}, **options), []
        for reading in x[PAST // 2 :].tolist():
            detector.update(reading)
            alarms.append(detector.drift_detected)
        found.append(np.array(alarms[PAST // 2 :]))
    return found


RATES = (1e-4, 1e-5, 1e-6)
DETECTORS = {
    "cpstream": (ours, {f"rate {rate:g}": threshold(rate / 2) for rate in RATES}),
    "FOCuS": (focus, {f"threshold {least:g}": least for least in (11, 13.5, 16, 18.6)}),
    "Page-Hinkley": (partial(of_river, "PageHinkley", "threshold"), {f"threshold {h}": h for h in (10, 14)}),
    "ADWIN": (partial(of_river, "ADWIN", "delta"), {"delta 0.002": 0.002}),
}


def count(alarms):
    """Alarms that follow each other closely are one."""
    return int((np.diff(np.flatnonzero(alarms), prepend=-2 * NEWEST) > NEWEST).sum())


def median_delays(detector, settings, phi, size):
    rng, delays = np.random.default_rng(1), []
    for _ in range(DRAWS):
        x = noise(rng, PAST + LONGEST // size, phi)
        x[PAST:] += size
        delays.append(
            [alarms.argmax() + 1 if alarms.any() else np.inf for alarms in detector(x, settings, 1)]
        )
    return np.median(delays, axis=0)


def jumps(n_rows):
    """cpstream looks at the quiet rows every five, as it would on a schedule. Delays are to the row."""
    lines = []
    for name, (detector, named) in DETECTORS.items():
        settings, columns = list(named.values()), []
        for phi, sizes in ((0, (1, 2)), (0.9, (3,))):
            watched = n_rows if name == "cpstream" or not phi else n_rows // 20  # the others raise plenty
            quiet = noise(np.random.default_rng(0), PAST + watched, phi)
            columns.append([1e6 * count(alarms) / watched for alarms in detector(quiet, settings, EVERY)])
            columns += [median_delays(detector, settings, phi, size) for size in sizes]
        lines += [
            [f"{name}, {label}", *(f"{x:,.0f}" for x in row)]
            for label, *row in zip(named, *columns, strict=True)
        ]
    heads = [
        "white: false per 1e6 rows",
        "delay, 1 sd",
        "delay, 2 sd",
        "AR 0.9: false per 1e6 rows",
        "delay, 3 sd",
    ]
    print_table(["detector", *heads], lines)


def plant(n_series, seed, step=12, n_runs=40):
    """Three weeks of history, and then two days in steps. Each fault begins in the first hours of those."""
    start, feeds, onsets = 21 * DAY, [], {}
    for k, name in enumerate([*HEALTHY, *FAULTS]):
        for i in range(n_series):
            rng, series = np.random.default_rng([seed, k, i]), f"{name}/{i}"
            onsets[series] = start + int(rng.integers(step, 60))
            frame = HEALTHY[name](rng) if name in HEALTHY else FAULTS[name][0](rng, onsets[series] <= ROWS)
            rows = pl.from_pandas(frame.astype(float).rename_axis("time").reset_index())
            feeds.append(rows.with_columns(sensor=pl.lit(series)))
    rows, times = pl.concat(feeds, how="diagonal"), timed(row=ROWS).index
    ends = [times[0], *times[start::step][: n_runs + 1]]
    with tempfile.TemporaryDirectory() as home:
        (feed := Path(home, "feed")).mkdir()
        for number in range(n_runs + 1):
            part = rows.filter(pl.col("time").is_between(*ends[number : number + 2], closed="left"))
            part.write_parquet(feed / f"{number}.parquet")
            run(Request([str(feed)], f"{home}/tables", {"series": ["sensor"]}))
        alerts = pl.read_parquet(f"{home}/tables/alerts").filter(event="raised")
    lines = []
    for name in [*HEALTHY, *FAULTS]:
        own = alerts.filter(pl.col("series").str.starts_with(f"{name}/"))
        delays = {}
        for series, seen in own["series", "rows_seen"].rows():
            if name in FAULTS and seen > onsets[series]:
                delays.setdefault(series, seen - onsets[series])
        delay = f"{np.median(list(delays.values())):.0f}" if delays else "–"
        told = f"{len(delays)} of {n_series}" if name in FAULTS else "–"
        lines.append([name, str(len(own)), told, delay, ", ".join(sorted(set(own["kind"])))])
    print_table(["feed", "alerts", "faults told", "median delay in rows", "kinds"], lines)
    return alerts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["jumps", "plant"])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--series", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    jumps(given.rows) if given.part == "jumps" else plant(given.series, given.seed)
