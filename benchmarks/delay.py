"""How soon alerts come, and how often wrongly.

python benchmarks/delay.py jumps [--rows 1000000]    the sequential test, beside FOCuS and river
python benchmarks/delay.py plant [--series 4]        backtests of feeds with habits and faults
python benchmarks/delay.py events --data FOLDER      backtests of real feeds, with their events.csv
"""

import argparse
import tempfile
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from plant import DAY, DAYS, FAULTS, HEALTHY, ROWS
from scipy.signal import lfilter
from simulated import print_table

from cpstream.core.sample import Sample
from cpstream.engine.judge.excursions import View
from cpstream.engine.timeline import Timeline
from cpstream.pipeline.alerts.sequential import changes
from cpstream.pipeline.job.backtest import backtest
from cpstream.pipeline.job.run import Request

PAST, WATCHED, LONGEST, DRAWS = 2000, 10_000, 150, 100


def noise(rng, n, phi, freedom=None):
    shocks = rng.standard_t(freedom, n + 500) if freedom else rng.normal(size=n + 500)
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks)[500:]


def ours(x, rates):
    """For each rate, whether each row after the first PAST raises an alarm."""
    line = Timeline.of(Sample(x[:, None]))
    found = ([each.due for each in changes([View(0, x)], line, rate) if not each.undoes] for rate in rates)
    return [np.isin(np.arange(PAST, len(x)), dues) for dues in found]


def focus(x, leasts):
    """It is told the level and the variance, and that the noise is white."""
    from changepoint_online import Focus, Gaussian

    detector, evidence = Focus(Gaussian(loc=0.0)), []
    for value in x[PAST:].tolist():
        detector.update(value)
        evidence.append(detector.statistic())
    return [np.array(evidence) >= least for least in leasts]


def of_river(name, setting, x, values):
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


RATES = (1e-4, 1e-6)
DETECTORS = {
    "cpstream": (ours, {f"rate {rate:g}": rate for rate in RATES}),
    "FOCuS": (focus, {f"threshold {least:g}": least for least in (13.5, 18.6)}),
    "Page-Hinkley": (partial(of_river, "PageHinkley", "threshold"), {f"threshold {h}": h for h in (10, 14)}),
    "ADWIN": (partial(of_river, "ADWIN", "delta"), {"delta 0.002": 0.002}),
}


def count(alarms):
    """Alarms that follow each other closely are one."""
    return int((np.diff(np.flatnonzero(alarms), prepend=-2 * LONGEST) > LONGEST).sum())


def median_delays(detector, settings, phi, size):
    rng, delays = np.random.default_rng(1), []
    for _ in range(DRAWS):
        x = noise(rng, PAST + LONGEST // size, phi)
        x[PAST:] += size
        delays.append([alarms.argmax() + 1 if alarms.any() else np.inf for alarms in detector(x, settings)])
    return np.median(delays, axis=0)


def false_rate(detector, settings, n_rows, *shape):
    rng, draws = np.random.default_rng(0), max(n_rows // WATCHED, 1)
    counts = [list(map(count, detector(noise(rng, PAST + WATCHED, *shape), settings))) for _ in range(draws)]
    return 1e6 * np.mean(counts, axis=0) / WATCHED


def jumps(n_rows):
    """The others assume white noise, and raise so many in other noise that fewer rows do."""
    lines = []
    for name, (detector, named) in DETECTORS.items():
        settings, fewer = list(named.values()), n_rows if name == "cpstream" else WATCHED
        columns = [
            false_rate(detector, settings, n_rows if name == "cpstream" else n_rows // 5, 0),
            *(median_delays(detector, settings, 0, size) for size in (1, 2)),
            false_rate(detector, settings, fewer, 0.9),
            median_delays(detector, settings, 0.9, 3),
            false_rate(detector, settings, fewer, 0.5, 3),
        ]
        lines += [
            [f"{name}, {label}", *(f"{x:,.0f}" for x in row)]
            for label, *row in zip(named, *columns, strict=True)
        ]
    heads = ["white: false per 1e6 rows", "delay, 1 sd", "delay, 2 sd", "AR 0.9: false", "delay, 3 sd"]
    print_table(["detector", *heads, "Student's t(3), AR 0.5: false"], lines)


def replay(rows, every, skip, target=None):
    with tempfile.TemporaryDirectory() as home:
        rows.write_parquet(path := Path(home, "rows.parquet"))
        return backtest(
            Request([str(path)], "", {"series": ["series"], "target": target}),
            every,
            skip,
            lambda warning: None,
        )


def plant(n_series, seed):
    """Hourly runs from the second day. Each fault begins in the fourth week."""
    lines = []
    for k, name in enumerate([*HEALTHY, *FAULTS]):
        feeds, onsets = [], {}
        for i in range(n_series):
            rng = np.random.default_rng([seed, k, i])
            onsets[f"{i}"] = onset = 21 * DAY + int(rng.integers(DAY)) if name in FAULTS else len(ROWS)
            frame = HEALTHY[name](rng) if name in HEALTHY else FAULTS[name][0](rng, onset <= ROWS)
            feeds.append(
                pl.from_pandas(frame.astype(float).rename_axis("time").reset_index()).with_columns(
                    series=pl.lit(f"{i}")
                )
            )
        told = [
            (each.alert.series, each.event["rows_seen"])
            for each in replay(pl.concat(feeds), timedelta(hours=1), timedelta(days=1)).raised
        ]
        false = [seen for series, seen in told if seen <= onsets[series]]
        delays = {series: seen - onsets[series] for series, seen in reversed(told) if seen > onsets[series]}
        early = sum(seen <= 8 * DAY for seen in false)
        found = [f"{len(delays)} of {n_series}", f"{np.median([*delays.values()] or np.nan) * 24 / DAY:.1f}"]
        lines.append([name, str(early), str(len(false) - early), *(found if name in FAULTS else "––")])
    print_table(["feed", "false: days 2-8", f"days 9-{DAYS}", "faults told", "median delay in hours"], lines)


HOUR = timedelta(hours=1)
# set: the time between runs, the margin around an event, and the history that has no labels
SETS = {
    "wind": (7 * 24 * HOUR, 240 * HOUR, None),
    "river": (HOUR, 6 * HOUR, None),
    "nab": (HOUR, 0 * HOUR, None),
    "servers": (HOUR, HOUR, 14 * 24 * HOUR),
    "bearings": (HOUR, 12 * HOUR, None),
    "grid_load": (24 * HOUR, 7 * 24 * HOUR, None),
    "building": (24 * HOUR, 0 * HOUR, None),
}


def events(folder, names):
    """A recording that ends is no event, so silences that never end are left out. A `blip` is neither."""
    recorded, lines = pl.read_csv(folder / "events.csv", try_parse_dates=True), []
    for name in names:
        (every, margin, skip), own = SETS[name], recorded.filter(set=name).rows(named=True)
        result = replay(
            pl.read_parquet(folder / f"{name}.parquet"),
            every,
            skip,
            "load" if name in ("grid_load", "building") else None,
        )
        times, delays, true = result.schedule.times, {}, set()
        raised = [
            each
            for each in result.raised
            if each.alert.kind != "silence" or (each.alert.ended_at and each.alert.series != "all")
        ]
        for each in raised:
            starts = [times.local(at) for at in (each.event["break_at"], each.alert.break_at)]
            for place, event in enumerate(own):
                if event["series"] == each.alert.series and any(
                    event["start"] - margin <= at <= event["end"] + margin for at in starts
                ):
                    true.add(each.alert.incident_id)
                    if event["what"] != "blip":
                        delays.setdefault(
                            place, times.local(result.schedule.tick(each.step)) - event["start"]
                        )
        months = sum(end - start for start, end in result.watched.values()) / times.seconds(30 * 86_400)
        false = {each.alert.incident_id for each in raised} - true
        delay = np.median([each / HOUR for each in delays.values()] or np.nan)
        caught = f"{len(delays)} of {sum(event['what'] != 'blip' for event in own)}"
        lines.append([name, f"{every / HOUR:g}", caught, f"{delay:,.1f}", f"{len(false) / months:.2g}"])
    print_table(
        [
            "set",
            "hours between runs",
            "caught",
            "median delay in hours",
            "false incidents per series and month",
        ],
        lines,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["jumps", "plant", "events"])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--series", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--sets", nargs="+", default=list(SETS))
    given = parser.parse_args()
    if given.part == "events":
        events(given.data, given.sets)
    else:
        jumps(given.rows) if given.part == "jumps" else plant(given.series, given.seed)
