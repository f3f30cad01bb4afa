"""cpstream with no tuning, on public data that people labelled.

python benchmarks/labelled.py DATA

DATA holds any of these folders:
  skab/           the experiments of waico/SKAB, as GROUP/NUMBER.csv
  tcpd/           the series of alan-turing-institute/TCPD as NAME.json, with annotations.json
  neuroblastoma/  profiles.parquet (profile_id, chromosome, position, logratio) and
                  labels.csv (profile_id, chromosome, start, end, min_changes, max_changes)
"""

import argparse
import json
from pathlib import Path

import numpy as np
import polars as pl
from simulated import f1, print_table

import cpstream


def skab(folder, model="auto"):
    scores = []
    for path in sorted(folder.glob("*/[0-9]*.csv")):
        table = pl.read_csv(path, separator=";", infer_schema_length=None)
        found = cpstream.detect(table.drop("datetime", "anomaly", "changepoint"), model=model).breaks
        scores.append(f1(np.flatnonzero(table["changepoint"]), found, 60))
    yield f"{len(scores)} experiments", "F1 within 60 s", f"{np.mean(scores):.2f}"


def tcpd(folder, model="auto"):
    """Van den Burg and Williams' two scores, in which row 0 counts as a break."""
    scores = []
    for name, marks in json.loads((folder / "annotations.json").read_text()).items():
        if (path := folder / f"{name}.json").exists():
            X = np.array([column["raw"] for column in json.loads(path.read_text())["series"]], float).T
            found, marked = (
                [0, *cpstream.detect(X, model=model).breaks],
                [sorted({0, *rows}) for rows in marks.values()],
            )
            precision = _hits(sorted(set().union(*marked)), found) / len(found)
            recall = np.mean([_hits(rows, found) / len(rows) for rows in marked])
            covered = np.mean([cover(np.r_[rows, len(X)], np.r_[found, len(X)]) for rows in marked])
            scores.append((2 / (1 / precision + 1 / recall), covered))
    for measure, score in zip(("F1 within 5 rows", "cover"), np.mean(scores, axis=0), strict=True):
        yield f"{len(scores)} series", measure, f"{score:.3f}"


def _hits(truth, found):
    return f1(truth, found, 5) * (len(truth) + len(found)) / 2


def cover(true, found):
    shared = np.minimum.outer(true[1:], found[1:]) - np.maximum.outer(true[:-1], found[:-1])
    spanned = np.maximum.outer(true[1:], found[1:]) - np.minimum.outer(true[:-1], found[:-1])
    return (shared / spanned).max(axis=1) @ np.diff(true) / true[-1]


def neuroblastoma(folder):
    labels = pl.read_csv(folder / "labels.csv", schema_overrides={"chromosome": pl.String})
    probes = pl.read_parquet(folder / "profiles.parquet").sort("position")
    places = {}
    for key, track in probes.group_by("profile_id", "chromosome"):
        rows, positions = (
            cpstream.detect(track["logratio"], model="copy_number").breaks,
            track["position"].to_numpy(),
        )
        places[key] = positions[rows] / 2 + positions[rows - 1] / 2
    errors = 0
    for label in labels.iter_rows(named=True):
        found = places[label["profile_id"], label["chromosome"]]
        inside = np.count_nonzero((label["start"] < found) & (found < label["end"]))
        errors += (
            not label["min_changes"]
            <= inside
            <= (np.inf if label["max_changes"] is None else label["max_changes"])
        )
    yield f"{len(labels)} regions", "share with too few or too many breaks", f"{errors / len(labels):.1%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    present = [each for each in (skab, tcpd, neuroblastoma) if (data / each.__name__).is_dir()]
    lines = ([each.__name__, *line] for each in present for line in each(data / each.__name__))
    print_table(["data", "size", "measure", "cpstream"], lines)
