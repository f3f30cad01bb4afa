"""cpstream backtest"""

import json
from collections.abc import Iterator
from statistics import median
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.core.durations import parse_duration
from cpstream.core.errors import InputError
from cpstream.core.wording import number
from cpstream.pipeline.job.messages import Messages, counted, printable
from cpstream.ui.cli.options import Inputs, with_flags
from cpstream.ui.cli.output import write_out

if TYPE_CHECKING:
    from cpstream.pipeline.alerts.events import Recorded
    from cpstream.pipeline.job.backtest import Backtest, Raised

_WEEK = 7 * 86_400


@with_flags
def backtest(
    inputs: Inputs,
    every: Annotated[str, typer.Option(metavar="DURATION", help="The time between runs, such as 1h.")],
    given: dict[str, Any],
    skip: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="The history that the first run takes in. Default: one step."),
    ] = None,
    events: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Known events, as CSV with start, and perhaps end and series."),
    ] = None,
    margin: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="How far outside an event a change may lie. Default: one step."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list with an object per alert.")] = False,
) -> None:
    """List the alerts that a schedule would have raised, and when. Sends nothing, and keeps no state."""
    from cpstream.pipeline.alerts.events import read_events
    from cpstream.pipeline.job import backtest as job
    from cpstream.pipeline.job.run import Request

    if (step := parse_duration(every, "--every")) is None:
        raise InputError("--every must be a duration such as 1h.")
    around = 0.0 if margin and margin.strip("smhdw") == "0" else parse_duration(margin or every, "--margin")
    with Messages("warning") as warnings:
        result = job.backtest(Request(inputs, "", given), step, parse_duration(skip, "--skip"), warnings.show)
        known = read_events(events, result.schedule.times) if events else []
        watched = [each for each in known if _is_watched(each, result)]
        if len(watched) < len(known):
            warnings.show(f"{counted(len(known) - len(watched), 'event')} of other series or times left out.")
    width = result.schedule.length(around, "--margin") if around else 0.0
    caught = {each.alert.alert_id: _events_of(each, watched, width, result) for each in result.raised}
    if as_json:
        write_out(json.dumps([_record(each, result, caught) for each in result.raised]) + "\n")
    else:
        score = _score(result, watched, caught) if events else ()
        write_out("".join(f"{line}\n" for line in (*_listing(result), *_totals(result), *score)))


def _is_watched(event: "Recorded", result: "Backtest") -> bool:
    spans = (span for name, span in result.watched.items() if event.series in ("", name))
    return any(start <= event.end and event.start <= end for start, end in spans)


def _events_of(
    raised: "Raised", events: list["Recorded"], margin: float, result: "Backtest"
) -> list["Recorded"]:
    """By where its change lay when it was raised, or lies in the end."""
    times = [
        result.schedule.times.number(at or 0) for at in (raised.event["break_at"], raised.alert.break_at)
    ]
    return [each for each in events if any(each.holds(raised.alert.series, at, margin) for at in times)]


def _record(raised: "Raised", result: "Backtest", caught: dict[str, list["Recorded"]]) -> dict[str, Any]:
    times, event = result.schedule.times, raised.event
    names = ("series", "alert_id", "incident_id", "kind", "top_column", "severity", "rows_seen", "summary")
    return {name: event[name] for name in names} | {
        "break_at": times.plain(event["break_at"]),
        "raised_at": times.plain(result.schedule.tick(raised.step)),
        "ended_at": times.plain(raised.alert.ended_at),
        "withdrawn": raised.alert.outcome == "withdrawn",
        "is_sent": raised.alert.is_due,
        "events": [times.plain(times.tick(each.start)) for each in caught[raised.alert.alert_id]],
    }


def _listing(result: "Backtest") -> Iterator[str]:
    """The messages, as they would have read."""
    from cpstream.pipeline.alerts.incidents import described
    from cpstream.pipeline.alerts.members import member
    from cpstream.ui.report.listing import aligned

    times, rows = result.schedule.times, []
    for step, news in (each for each in result.messages if each[1].event in ("raised", "worse")):
        own = [
            each for each in result.raised if each.alert.incident_id == news.incident_id and each.step <= step
        ]
        incident = described([member(each.event) for each in own], times)
        outcomes = {each.alert.outcome for each in own}
        rows.append(
            {
                "sent": times.text(result.schedule.tick(step)),
                "severity": incident.severity,
                "later": "" if None in outcomes else min(map(str, outcomes)),
                "message": "Worse: " * (news.event == "worse") + incident.summary,
            }
        )
    yield from [*aligned(rows), ""] if rows else ()


def _totals(result: "Backtest") -> Iterator[str]:
    alerts = [each.alert for each in result.raised]
    n_sent = sum(news.event in ("raised", "worse") for _, news in result.messages)
    n_incidents, rate = len({each.incident_id for each in alerts}), _rate(len(alerts), result)
    yield (
        f"{counted(len(alerts), 'alert')} on {len(result.watched):,} series{rate}, "
        f"in {counted(n_incidents, 'incident')} and {counted(n_sent, 'message')}. "
        f"Silences: {sum(each.kind == 'silence' for each in alerts):,}. "
        f"Withdrawn: {sum(each.outcome == 'withdrawn' for each in alerts):,}."
    )


def _score(
    result: "Backtest", events: list["Recorded"], caught: dict[str, list["Recorded"]]
) -> Iterator[str]:
    schedule, delays = result.schedule, dict["Recorded", float]()
    sent = [each for each in result.raised if each.alert.is_due]
    for raised in sent:
        for event in caught[raised.alert.alert_id]:
            delays.setdefault(event, max(schedule.time(raised.step) - event.start, 0))
    delay = f", with a median delay of {schedule.times.span(median(delays.values()))}" if delays else ""
    true = {each.alert.incident_id for each in sent if caught[each.alert.alert_id]}
    n_false = len({each.alert.incident_id for each in sent} - true)
    yield f"Caught {len(delays):,} of {counted(len(set(events)), 'event')}{delay}."
    yield f"Outside them: {counted(n_false, 'incident')}{_rate(n_false, result)}."
    for event in (each for each in events if each not in delays):
        start = schedule.times.text(schedule.times.tick(event.start))
        yield f"  missed: {printable(event.series)} at {start}"


def _rate(count: int, result: "Backtest") -> str:
    times, watched = result.schedule.times, sum(end - start for start, end in result.watched.values())
    if not (count and watched and times.are_stamps):
        return ""
    return f" ({number(count * times.seconds(_WEEK) / watched, 2)} per series and week)"
