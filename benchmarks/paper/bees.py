"""The phases of honey bees' dances, labelled by Oh, Rehg, Balch and Dellaert."""

import numpy as np
import pandas as pd

from benchmarks.paper import summary
from cpstream import detect

TRACK = "bee/bee_2_original.csv"
WITH_HEADING = "2, with its heading"
MARGIN = 10  # frames


def replicate(seed, data):
    tracks = {WITH_HEADING: _with_heading(pd.read_csv(data / TRACK))}
    tracks |= {
        path.stem[-1]: _without_heading(pd.read_csv(path)) for path in sorted(data.glob("bee/bee_?.csv"))
    }
    for track, (X, labels) in tracks.items():
        found = {
            method: detect(X, model="kde", method=method, n_breaks=len(labels)).breaks
            for method in ("recv", "in-cv")
        }
        for method, rows in ({"labels": labels} | found).items():
            yield from ({"track": track, "method": method, "row": row, "frames": len(X)} for row in rows)


def _with_heading(track):
    """The paper's features: the speeds forwards and sideways, and the rate of turning."""
    step = np.diff(track.x + 1j * track.y) * np.exp(-1j * track.heading.to_numpy()[:-1])
    X = np.column_stack([step.real, step.imag, np.diff(np.unwrap(track.heading))])
    return X, np.flatnonzero(np.diff(track.phase.factorize()[0]))


def _without_heading(track):
    """The speed and the rate of turning."""
    X = np.column_stack([abs(np.diff(track.x + 1j * track.y)), track.heading_change[1:]])
    return X, np.flatnonzero(track.changepoint[1:])


def report(records, picture):
    table = []
    for track, own in records.groupby("track", sort=False):
        rows = {method: group.row.to_numpy() for method, group in own.groupby("method", sort=False)}
        labels = rows.pop("labels")
        hits = {f"{method}: labels matched": _matched(labels, found) for method, found in rows.items()}
        far = {f"{method}: Hausdorff": summary.hausdorff(labels, found) for method, found in rows.items()}
        table.append({"track": track, "labels": len(labels)} | hits | far)
    _draw(records[records.track == WITH_HEADING], picture)
    return summary.markdown(pd.DataFrame(table))


def _matched(labels, found):
    """Labels and breaks paired off in order, each at most once."""
    count, free = 0, list(found)
    for label in labels:
        if near := [row for row in free if abs(row - label) <= MARGIN]:
            free.remove(near[0])
            count += 1
    return count


def _draw(records, picture):
    figure, (panel,) = summary.new_figure(1, 1, height=1.9)
    methods = records.method.unique()
    panel.vlines(records.row[records.method == "labels"], -0.5, 2.5, color="0.85", linewidth=1)
    for place, method in enumerate(methods):
        colour = "black" if method == "labels" else summary.colour(method)
        panel.vlines(records.row[records.method == method], place - 0.35, place + 0.35, colour, linewidth=2)
    panel.set_yticks(range(len(methods)), methods)
    panel.set(xlabel="frame", xlim=(0, records.frames.max()), ylim=(2.5, -0.5))
    summary.save(figure, picture)
