"""Recorded events in real equipment: those found and the other alarms, beside ruptures and skchange.

python benchmarks/events.py FOLDER [--alone]

FOLDER has a Parquet table for each set, with the columns series and time, and their events in events.csv.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from simulated import print_table

import cpstream

MARGINS = {"wind": "10D", "river": "6h", "nab": "0h", "servers": "1h", "bearings": "12h"}  # around an event
PENALTIES = (1, 2, 5, 10, 20)  # times BIC's. Each set gets its best.
LABELLED_FROM = {"servers": "2020-02-05"}


def by_cpstream(frame):
    """The alarms' times, and those of dropouts, which may find an event and are never false."""
    result = cpstream.detect(frame)
    alarms = result.break_table.query("not routine")["break_at"]
    return pd.DatetimeIndex(alarms), pd.DatetimeIndex(result.episodes.query("kind == 'dropout'")["starts_at"])


def by_peer(peer):
    def run(frame):
        frame = frame.loc[:, frame.nunique() > 1].dropna()
        return frame.index[list(peer(frame.to_numpy()))], frame.index[:0]

    return run


def by_tuned_ruptures(penalty):
    """On standardised means of up to 2,000 blocks of rows, as someone who had seen the plots would run it."""
    from ruptures import KernelCPD

    def peer(X):
        size = -(-len(X) // 2000)
        means = X[: len(X) // size * size].reshape(-1, size, X.shape[1]).mean(axis=1)
        means = (means - means.mean(axis=0)) / (means.std(axis=0) + 1e-12)
        rows = KernelCPD(kernel="linear").fit(means).predict(pen=penalty * X.shape[1] * np.log(len(means)))
        return [size * row for row in rows[:-1]]

    return by_peer(peer)


def score(tool, rows, events, name):
    """An event counts once, however many alarms fall in it. A blip neither counts nor is false."""
    found = missed = others = 0
    for series, own in rows.groupby("series"):
        alarms, dropouts = tool(own.drop(columns="series").set_index("time").astype(float))
        alarms, margin = alarms[alarms >= LABELLED_FROM.get(name, "1900")], pd.Timedelta(MARGINS[name])
        is_excused = np.zeros(len(alarms), bool)
        for event in events[events["series"] == series].itertuples():
            hits, drops = (
                (at >= event.start - margin) & (at <= event.end + margin) for at in (alarms, dropouts)
            )
            is_excused |= hits
            if event.what != "blip":
                is_hit = hits.any() or drops.any()
                found, missed = found + is_hit, missed + (not is_hit)
        others += (~is_excused).sum()
    return f"{2 * found / (2 * found + missed + others):.2f} ({found} of {found + missed}; {others:,})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--alone", action="store_true", help="leave the other tools out")
    given, tools = parser.parse_args(), {"cpstream": by_cpstream}
    if not given.alone:
        from peers import by_ruptures, by_skchange

        tools |= {"ruptures": by_peer(by_ruptures), "skchange": by_peer(by_skchange)}
        warnings.simplefilter("ignore")
    events = pd.read_csv(given.folder / "events.csv", parse_dates=["start", "end"])

    def line(name):
        rows = pd.read_parquet(given.folder / f"{name}.parquet")
        own = events[events["set"] == name]
        tuned = [score(by_tuned_ruptures(each), rows, own, name) for each in PENALTIES * (not given.alone)]
        return [name, *(score(tool, rows, own, name) for tool in tools.values()), max(tuned, default="–")]

    print_table(["F1 (events found; other alarms)", *tools, "ruptures, tuned"], map(line, MARGINS))


if __name__ == "__main__":
    main()
