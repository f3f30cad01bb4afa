import json
import logging
import time
from types import SimpleNamespace

import polars as pl
import pytest
import requests

from cpstream.io.clock import Clock
from cpstream.pipeline.alerts import receivers
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.message import Bulletin, compose
from cpstream.pipeline.alerts.receivers import Delivery, Post, Receiver
from cpstream.pipeline.alerts.times import Times
from tests.commands import call
from tests.feeds import FLAGS, sensor
from tests.inbox import TOKEN

ROWS = pl.concat(sensor(name, 700, [row]) for name, row in [("boiler", 350), ("chiller", 450), ("fan", 550)])
PARTS = [ROWS.filter(pl.row_index() % 700 < 300)] + [
    ROWS.filter((pl.row_index() % 700 // 100) == hundred) for hundred in (3, 4, 5)
]
MARKUP = "<!channel> @everyone <b>x</b> [click](http://example.com) <at>boss</at>\nBcc: *y*"


def named(inbox):
    return [
        [name for name in ("boiler", "chiller", "fan") if f"{name} at" in text] for text in inbox.messages
    ]


def bulletin(*names, event="raised"):
    about = "level", "flow", 7, 1.0, 2.0, 3.0, "flow: level rose from 1 to 2"
    alerts = [Member("a1", name, *about, incident_id="c0ffee") for name in names]
    return Bulletin(1, event, alerts, Times(Clock(None), None))


def send(url, *bulletins):
    delivery = Delivery(Receiver(url, 1), list(bulletins), Post({"raised"}, "out", "folder"))
    delivery.run()
    assert delivery.n_taken == len(delivery.due), delivery.why


def test_what_a_receiver_missed_comes_later_once_and_its_url_stays_secret(site, inbox, caplog, capsys):
    caplog.set_level(logging.WARNING)
    for part, inbox.status in zip(PARTS, (200, 200, 503, 500), strict=True):
        summary = site.add(part, notify=[inbox.url])
    assert site.tables()["segments"]["n_rows"].sum() == 1800
    assert summary.undelivered[0].startswith("receiver 1 (json://…) did not take 2 messages: status 500.")
    assert call(capsys, "status", site.out, "--check")[:2] == (1, "Waiting for a receiver: 2 messages.\n")
    inbox.status, inbox.room = 200, 2
    failed = call(capsys, "run", site.feed, "--out", site.out, "--no-prefect", "--notify", inbox.url)
    assert (failed.status, "did not take 1 message: status 429" in failed.err) == (1, True)
    inbox.room = 9
    for _ in range(2):
        assert not site.run(notify=[inbox.url]).undelivered
    assert named(inbox) == [["boiler"], ["chiller"], ["fan"]]
    assert call(capsys, "status", site.out, "--check").status == 0
    assert inbox.messages[0].startswith("boiler at 2025-01-01 05:50:00: flow: level rose from ")
    assert TOKEN not in f"{site.warnings} {caplog.text} {failed}"
    assert not any(TOKEN.encode() in path.read_bytes() for path in site.files())


def test_a_mended_url_gets_what_the_old_one_missed_and_an_added_one_does_not(site, inbox):
    inbox.status = 404
    for part in PARTS[:2]:
        site.add(part, notify=[inbox.url + "-revoked"])
    inbox.status = 200
    site.run(notify=[inbox.url])
    site.run(notify=[inbox.url, inbox.url + "-added"])
    site.add(PARTS[2])  # by hand, with no receiver
    site.run(notify=[inbox.url, inbox.url + "-added"])
    assert named(inbox) == [["boiler"], ["chiller"], ["chiller"]]


def test_a_receiver_that_hangs_is_given_up_on(site, inbox, monkeypatch):
    monkeypatch.setattr(receivers, "PATIENCE", 0.2)
    inbox.answers.clear()
    for part in PARTS[:2]:
        summary = site.add(part, notify=[inbox.url + "?rto=5"])
    assert "no answer in 0.2 s" in summary.undelivered[0]


def test_confirmations_are_sent_on_request_and_the_url_may_be_in_the_environment(site, inbox, monkeypatch):
    monkeypatch.setenv("CPSTREAM_NOTIFY", f" {inbox.url}\n")
    site.add(PARTS[0], notify_on=["confirmed"])
    site.add(PARTS[1])
    site.run(final=True)
    titles = [body["title"] for body in inbox.bodies]
    assert titles == ["cpstream: incident on boiler", "cpstream: incident confirmed on boiler"]


@pytest.mark.parametrize("url", [f"nosuch://{TOKEN}", TOKEN, f"slack://{TOKEN}"])
def test_a_bad_url_is_refused_before_any_work_and_not_shown(site, capsys, url):
    site.put(0, PARTS[0])
    status, out, err = call(
        capsys, "run", site.feed, "--out", site.out, *FLAGS, "--no-prefect", "--notify", url
    )
    assert (status, "receiver 1" in err, TOKEN in out + err, site.out.exists()) == (2, True, False, False)


@pytest.mark.parametrize("room", [160, 750, 4000])
def test_many_series_make_one_message_that_fits(room):
    title, body = compose(bulletin(*(f"pump-{number}" for number in range(300))), "/srv/tables", room)
    assert title == "cpstream: incident on 300 series"
    assert len(body) <= room
    assert body.startswith("300 series named pump-* rose at 7\n")
    assert body.endswith("Incident c0ffee, severity 3, in /srv/tables")
    assert ("pump-102 and 197 more." in body) == (room == 4000)


def test_a_storm_of_incidents_ends_in_one_message(inbox):
    send(inbox.url + "?rto=3", *(bulletin(f"pump-{number}") for number in range(13)))
    assert len(inbox.bodies) == 11
    assert inbox.messages[-1].startswith("pump-10 at 7: flow: level rose from 1 to 2\npump-11 at 7")


def test_a_receiver_has_the_documented_time_to_answer_unless_its_url_says_otherwise():
    assert Receiver("json://127.0.0.1", 1).service().request_timeout == (20, 20)
    assert Receiver("json://127.0.0.1?rto=3", 1).service().request_timeout == (20, 3)


@pytest.fixture
def posted(monkeypatch):
    """What would go to a service. Nothing leaves the process."""

    def answer(_, request, **options):
        payloads.append(json.loads(request.body))
        response = requests.Response()
        response.status_code, response._content = 200, b"ok"
        return response

    payloads = []
    monkeypatch.setattr(requests.Session, "send", answer)

    def post(url, *bulletins):
        payloads.clear()
        send(url, *bulletins or [bulletin(MARKUP)])
        return payloads if bulletins else payloads.pop()

    return post


@pytest.mark.parametrize(
    ("url", "key", "step", "steps"),
    [
        ("pagerduty://a@b", "dedup_key", "event_action", ["trigger", "resolve"]),
        ("splunk://route@key", "entity_id", "message_type", ["WARNING", "RECOVERY"]),
        ("ilert://key", "alertKey", "eventType", ["ALERT", "RESOLVE"]),
    ],
)
def test_a_pager_gets_one_key_and_a_resolve_unasked(posted, url, key, step, steps):
    sent = posted(url, *(bulletin("fan", event=event) for event in ("raised", "confirmed", "closed")))
    assert [(each[key], each[step]) for each in sent] == [("cpstream-folder-c0ffee", one) for one in steps]


def test_names_stay_text_in_slack_teams_and_markdown(posted):
    (slack,) = posted("slack://T000/B000/XXXX")["attachments"]
    assert slack["text"].startswith("&lt;!channel&gt; @\u200beveryone &lt;b&gt;")
    assert "\\nBcc" in slack["text"]
    assert slack["title"] == "cpstream: incident on 1 series"
    teams = json.dumps(posted("workflows://127.0.0.1/flow/signature"))
    assert "[click](" not in teams
    assert "<at>boss</at>" not in teams
    assert '"mention"' not in teams
    assert r"\[click\]\(" in posted("json://127.0.0.1?format=markdown")["message"]


def test_names_stay_text_in_mail(monkeypatch):
    from email import message_from_string, policy

    sent = []
    server = SimpleNamespace(sendmail=lambda _, to, text: sent.append(text), quit=time.time, close=time.time)
    monkeypatch.setattr("smtplib.SMTP", lambda *_, **__: server)
    url = "mailto://127.0.0.1?from=a@example.com&to=b@example.com&format=html"
    send(url, bulletin(MARKUP))
    mail = message_from_string(sent[0], policy=policy.default)
    assert mail["Bcc"] is None
    assert "&lt;b&gt;" in mail.get_body(["html"]).get_content()
