"""Runs die at any write, the receiver fails, and the operator answers. Nothing is lost or doubled."""

from collections import Counter
from contextlib import suppress

import polars as pl
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cpstream
from cpstream.io.storage.folder import LocalFolder
from cpstream.pipeline.store.state import Store
from cpstream.ui.cli.mark import mark
from cpstream.ui.cli.mute import mute
from tests.feeds import Site
from tests.pipeline.alerts.test_incidents import stepped

STEPS = {
    "north/1": [(420, -20), (530, 0)],
    "north/2": [(422, -20), (531, 0)],
    "rinse": [(460, 12), (490, 0), (640, 12)],
    "muted": [(570, 12)],
    "fan": [(680, 12)],
}
ROWS = pl.concat(stepped(name, 700, *steps, seed=k) for k, (name, steps) in enumerate(STEPS.items()))
HISTORY, *PARTS = (ROWS.filter((pl.row_index() % 700 // 100).clip(3) == hundred) for hundred in range(3, 7))


class Killed(BaseException):
    """No handler of the run catches it."""


def die_at_write(patch, number):
    write, left = LocalFolder.write, [number]

    def doomed(*arguments):
        left[0] -= 1
        if left[0] < 0:
            raise Killed
        write(*arguments)

    patch.setattr(LocalFolder, "write", doomed)
    patch.setattr(Store, "sweep", lambda *_, **__: None)  # a killed run tidies nothing


# A run that appends writes some thirty files, and the last few of them after it has sent its messages.
ATTEMPTS = st.lists(
    st.tuples(st.integers(0, 36) | st.integers(22, 36), st.sampled_from([200, 503])), min_size=1, max_size=2
)


@settings(max_examples=6, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.tuples(ATTEMPTS, ATTEMPTS, ATTEMPTS))
def test_no_incident_mark_or_mute_is_lost_or_doubled(tmp_path, monkeypatch, inbox, attempts):
    site, n_kills = Site(tmp_path, window=1000), 0
    inbox.bodies.clear()
    site.add(HISTORY, notify=[inbox.url])
    mute(str(site.out), ["muted"])
    for number, (part, doomed) in enumerate(zip(PARTS, attempts, strict=True), 1):
        site.put(number, part)
        for write, inbox.status in doomed:
            with monkeypatch.context() as patch, suppress(Killed):
                die_at_write(patch, write)
                n_kills += 1
                site.run(notify=[inbox.url])
                n_kills -= 1
            seen = cpstream.read(site.out).overview()
            assert set(seen.alerts["incident_id"]) == set(seen.incidents["incident_id"])
        inbox.status = 200
        site.run(notify=[inbox.url])
        if number == 1:
            mark(str(site.out), site.alerts().filter(series="rinse")["alert_id"][0], "expected")

    raised = site.alerts().filter(event="raised").sort("break_at")
    assert raised["series", "muted"].rows() == [
        *((name, False) for name in ("north/1", "north/2", "rinse")),
        *(("muted", True), ("rinse", True), ("fan", False)),
    ]
    assert site.incidents()["n_series", "status"].rows() == [
        *((2, "closed"), (1, "closed"), (1, "open"), (1, "closed"), (1, "open"))
    ]
    sent = Counter(body["incident"]["incident_id"] for body in inbox.bodies)
    assert set(sent) == set(raised.filter(~pl.col("muted"))["incident_id"])
    assert max(sent.values()) <= 1 + n_kills  # only a kill between sending and its commit repeats one
