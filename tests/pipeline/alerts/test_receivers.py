import json
import logging
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import polars as pl
import pytest
import requests

from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.alerts import mutes, receivers
from cpstream.pipeline.alerts.message import compose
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


def alerts(*names):
    rows = {"series": names, "event": "raised", "break_at": 7, "summary": "flow: level rose from 1 to 2"}
    return pl.DataFrame(rows)


def test_what_a_receiver_missed_comes_later_in_one_message_and_its_url_stays_secret(
    site, inbox, caplog, capsys
):
    caplog.set_level(logging.WARNING)
    for part, inbox.status in zip(PARTS, (200, 200, 503, 500), strict=True):
        site.add(part, notify=[inbox.url])
    assert site.tables()["segments"]["n_rows"].sum() == 1800
    assert site.warnings[-1].startswith("receiver 1 (json://…) did not take 2 alerts: status 500.")
    assert "Waiting for a receiver: 2 alerts." in call(capsys, "status", site.out).out
    inbox.status = 200
    for _ in range(2):
        site.run(notify=[inbox.url])
    assert named(inbox) == [["boiler"], ["chiller", "fan"]]
    assert inbox.messages[0].startswith("boiler at 2025-01-01 05:50:00: flow: level rose from ")
    assert TOKEN not in f"{site.warnings} {caplog.text}"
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
        site.add(part, notify=[inbox.url])
    assert "no answer in 0.2 s" in site.warnings[-1]


def test_confirmations_are_sent_on_request_and_the_url_may_be_in_the_environment(site, inbox, monkeypatch):
    monkeypatch.setenv("CPSTREAM_NOTIFY", f" {inbox.url}\n")
    site.add(PARTS[0], notify_on=["confirmed"])
    site.add(PARTS[1])
    site.run(final=True)
    titles = [body["title"] for body in inbox.bodies]
    assert titles == ["cpstream: 1 alert on boiler", "cpstream: 1 confirmed on boiler"]


def test_a_muted_series_is_recorded_and_never_sent(site, inbox, capsys):
    site.add(PARTS[0], notify=[inbox.url])
    assert (
        "'*iler' (1 series) is muted until undone" in call(capsys, "mute", site.out, "--series", "*iler").out
    )
    call(capsys, "mute", site.out, "--series", "chiller", "--series", "fan", "--for", "2h")
    mutes.add(open_folder(site.out), mutes.Mute("fan", datetime.now(UTC) - timedelta(seconds=1)))
    site.add(pl.concat(PARTS[1:]), notify=[inbox.url])
    assert call(capsys, "mute", site.out, "--series", "*", "--undo").out == "Nothing is muted.\n"
    site.run(notify=[inbox.url])
    assert named(inbox) == [["fan"]]
    assert site.alerts()["series", "muted"].rows() == [("boiler", True), ("chiller", True), ("fan", False)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--undo"], "which series"),
        (["--series", "a", "--for", "5"], "needs a unit"),
        (["--series", "a", "--undo"], "nothing is muted"),
    ],
)
def test_a_bad_mute_is_refused(site, capsys, flags, words):
    site.add(PARTS[0])
    status, _, err = call(capsys, "mute", site.out, *flags)
    assert (status, words in err) == (2, True)


@pytest.mark.parametrize("url", [f"nosuch://{TOKEN}", TOKEN, f"slack://{TOKEN}"])
def test_a_bad_url_is_refused_before_any_work_and_not_shown(site, capsys, url):
    site.put(0, PARTS[0])
    status, out, err = call(
        capsys, "run", site.feed, "--out", site.out, *FLAGS, "--no-prefect", "--notify", url
    )
    assert (status, "receiver 1" in err, TOKEN in out + err, site.out.exists()) == (2, True, False, False)


@pytest.mark.parametrize("room", [160, 750, 4000])
def test_many_series_make_one_message_that_fits(room):
    title, body = compose(alerts(*(f"pump-{number}" for number in range(300))), "/srv/tables", room)
    assert title == "cpstream: 300 alerts on 300 series"
    assert len(body) <= room
    assert body.startswith("pump-0 at 7: flow")
    assert ("pump-299." in body) == (room == 4000)
    assert f"And {300 - body.count(' at 7')} more" in body


@pytest.fixture
def posted(monkeypatch):
    """What would go to a service. Nothing leaves the process."""

    def send(_, request, **options):
        payloads.append(json.loads(request.body))
        answer = requests.Response()
        answer.status_code, answer._content = 200, b"ok"
        return answer

    payloads = []
    monkeypatch.setattr(requests.Session, "send", send)

    def post(url):
        assert receivers.deliver({receivers.Receiver(url, 1): alerts(MARKUP)}, "out") == {}
        return payloads.pop()

    return post


def test_names_stay_text_in_slack_teams_and_markdown(posted):
    (slack,) = posted("slack://T000/B000/XXXX")["attachments"]
    assert slack["text"].startswith("&lt;!channel&gt; @\u200beveryone &lt;b&gt;")
    assert "\\nBcc" in slack["text"]
    assert slack["title"] == "cpstream: 1 alert on 1 series"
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
    assert receivers.deliver({receivers.Receiver(url, 1): alerts(MARKUP)}, "out") == {}
    mail = message_from_string(sent[0], policy=policy.default)
    assert mail["Bcc"] is None
    assert "&lt;b&gt;" in mail.get_body(["html"]).get_content()
