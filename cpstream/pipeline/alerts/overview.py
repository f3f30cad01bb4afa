"""All that an operator sees of a folder's alerts, whatever its format."""

from typing import NamedTuple

import polars as pl

from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts import answers, silences
from cpstream.pipeline.alerts.absences import WATCHED
from cpstream.pipeline.alerts.answers import Mark, Mute
from cpstream.pipeline.alerts.incidents import Book
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.state import Manifest


class Overview(NamedTuple):
    incidents: pl.DataFrame  # the table, with the latest `mark` on each, and its `note`
    alerts: pl.DataFrame  # one row each: the fields of a Member, with its `mark` and `note`
    mutes: list[Mute]  # those that hold, or are yet to
    marks: list[Mark]
    learning: list[str]  # the series that are too young to tell all faults from habits
    silent: list[str]  # those that the feed has left behind


def overview(folder: Folder, manifest: Manifest) -> Overview:
    book, said, times = Book.read(folder, manifest), answers.read(folder), Times.of(manifest.layout)
    files = manifest.watch
    watched = frames.stacked([frames.load(folder, files["series"])] if "series" in files else [], WATCHED)
    marks = pl.DataFrame(
        [
            (key, mark.verdict, mark.note, place)
            for place, mark in enumerate(said.marks)
            for key in mark.changes
        ],
        frames.schema(alert_id=str, mark=str, note=str, place=int),
        orient="row",
    )
    alerts = book.members.with_columns(
        times.clock.times(book.members[name]) for name in ("break_at", "ended_at")
    ).join(marks.unique("alert_id", keep="last"), on="alert_id", how="left")
    latest = alerts.drop_nulls("mark").sort("place").unique("incident_id", keep="last")
    incidents = frames.load(folder, files["incidents"]) if "incidents" in files else book.incidents(times)
    front = manifest.pulse.get("front")
    return Overview(
        incidents.join(
            latest["incident_id", "mark", "note"], on="incident_id", how="left", maintain_order="left"
        ),
        alerts.drop("place").sort("break_at", "series"),
        [mute for mute in said.mutes if not mute.is_over],
        said.marks,
        watched.filter("is_learning")["series"].to_list(),
        [] if front is None else watched.filter(silences.is_silent(front))["series"].to_list(),
    )
