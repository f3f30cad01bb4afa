"""Alarms on feeds with habits, and faults found and named, beside ruptures and skchange.

python benchmarks/field.py [--series 20] [--seed 0] [--alone] [--weather FILE]

FILE is a Parquet table of real, healthy feeds, with the columns feed, time and value.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from plant import FAULTS, HEALTHY, with_fault
from simulated import print_table

import cpstream


def alarms(frame):
    table = cpstream.detect(frame).break_table
    return table[~table["routine"]]


def healthy_line(name, frames, peers):
    tables = [cpstream.detect(frame).break_table for frame in frames]
    counts = [[len(table) for table in tables], [(~table["routine"]).sum() for table in tables]]
    counts += [[len(peer(frame.dropna().to_numpy(float))) for frame in frames] for peer in peers.values()]
    return [name, *(f"{float(format(np.mean(count), '.3g')):,g}" for count in counts)]


def fault_line(name, cases, peers):
    _, kind, margin = FAULTS[name]
    found, named, others = [], [], []
    for frame, row in cases:
        table = alarms(frame)
        near = table[abs(table["break_row"] - row) <= margin]
        found.append(len(near) > 0)
        named.append((near["kind"] == kind).any())
        others.append(len(table) - found[-1])
    line = [name, f"{np.mean(found):.0%}", f"{np.mean(named):.0%}" if kind else "–", f"{np.mean(others):.2g}"]
    for peer in peers.values():
        distances = [abs(np.array(peer(frame.to_numpy(float))) - row) for frame, row in cases]
        hits = np.array([(each <= margin).any() for each in distances])
        line.append(f"{hits.mean():.0%} among {np.mean([len(each) for each in distances]):.0f}")
    return line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--alone", action="store_true", help="leave the other tools out")
    parser.add_argument("--weather")
    given, peers = parser.parse_args(), {}
    if not given.alone:
        from peers import by_ruptures, by_skchange

        peers = {"ruptures": by_ruptures, "skchange": by_skchange}
        warnings.simplefilter("ignore")
    draws = [np.random.default_rng([given.seed, draw]) for draw in range(given.series)]
    feeds = {name: [feed(rng) for rng in draws] for name, feed in HEALTHY.items()}
    if given.weather:
        real = pd.read_parquet(given.weather).groupby("feed")
        feeds["real weather and sunlight"] = [rows.set_index("time")[["value"]] for _, rows in real]
    print_table(
        ["healthy feed", "cpstream, breaks", "cpstream, alarms", *peers],
        (healthy_line(name, frames, peers) for name, frames in feeds.items()),
    )
    print_table(
        ["fault", "found", "named", "other alarms", *peers],
        (fault_line(name, [with_fault(rng, name) for rng in draws], peers) for name in FAULTS),
    )


if __name__ == "__main__":
    main()
