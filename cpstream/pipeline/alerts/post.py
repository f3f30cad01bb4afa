"""The news that receivers are yet to get. It is worded when it is sent, so later mutes and marks count."""

import polars as pl

from cpstream.core.options import FeedOptions
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts import answers
from cpstream.pipeline.alerts.incidents import ENDINGS, Book, News, by_incident
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.message import Bulletin
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.state import Manifest


def waiting(folder: Folder, manifest: Manifest) -> list[Bulletin] | None:
    """What the receiver that lags most has not had; None if all have been through all the news."""
    if not (manifest.receivers and manifest.alerts):
        return None
    place = min(manifest.sent[key] for key in manifest.receivers)
    if place >= manifest.generation:
        return None
    book = Book.read(folder, manifest)
    if not (news := [News(*row) for row in book.news.filter(pl.col("place") > place).rows()]):
        return None
    alerts = book.alerts(pl.col("incident_id").is_in([each.incident_id for each in news]))
    return bulletins(alerts, news, answers.read(folder), Times.of(manifest.layout))


def bulletins(known: list[Member], news: list[News], said: answers.Answers, times: Times) -> list[Bulletin]:
    incidents = by_incident(known)
    found, verdicts = [], said.verdicts
    for place, key, event, _ in news:
        alerts = [each for each in incidents[key] if each.is_due]
        is_heard = all(said.is_muted(each.series) or each.alert_id in verdicts for each in alerts)
        if event in ENDINGS or not is_heard:  # what has been paged is always resolved
            unmuted = [each for each in alerts if not said.is_muted(each.series)]
            found.append(Bulletin(place, event, unmuted or alerts, times))
    return found


def wanted(manifest: Manifest) -> set[str]:
    """The events that people get. Pagers also get the endings."""
    return {"raised", "worse", *FeedOptions(notify_on=manifest.settings.get("notify_on", ())).notify_on}
