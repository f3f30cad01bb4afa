"""One series' signs, run after run, with rows for times."""

import pytest

from cpstream.io.clock import Clock
from cpstream.pipeline.alerts.answers import Answers
from cpstream.pipeline.alerts.clerk import Clerk, Seen
from cpstream.pipeline.alerts.ledger import Series, Sign
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.times import Times


def at(row, is_final=False, values=(0, 5), severity=2, is_break=True, **facts):
    about = Member("", "pump", "level", "flow", row, *values, severity, "", 1, reach=20)
    about.break_id = f"b{row}" if is_break else None
    return Sign(about, "undoes" not in facts, is_final, **facts)


def jump(row, **facts):
    return at(row, is_break=False, **facts)


def story(*runs):
    """Each run is the series' rows and its signs."""
    alerts, told = [], []
    for generation, (n_rows, *signs) in enumerate(runs):
        clerk = Clerk(Times(Clock(None), None), Answers([], []), generation, 0)
        alerts, events, _ = clerk.enter(
            alerts, [], Seen({"pump": Series(n_rows, n_rows - 1, None, False)}, signs)
        )
        told += [(each["event"], each["origin"], each["break_id"]) for each in events]
    return told


def test_a_jump_whose_break_moves_and_flickers_is_one_alert():
    runs = (1010, jump(1000)), (1015, jump(1001)), (1030, at(995), jump(1000)), (1040,), (1060, at(1012))
    assert story(*runs, (3000, at(1001, True))) == [("raised", 1000, None), ("confirmed", 1000, "b1001")]


def test_an_alert_is_withdrawn_only_once_nothing_has_borne_it_out_for_a_while():
    assert len(story((1020, at(1000)), (1100,), (1500, jump(1000)))) == 1
    assert story((1020, at(1000)), (1100,), (1500,), (1600, at(1000)))[1:] == [("withdrawn", 1000, "b1000")]


def test_a_second_fault_has_its_own_alert():
    assert [row for _, row, _ in story((1500, at(1000)), (1520, at(1003), at(1495)))] == [1000, 1495]


@pytest.mark.parametrize("sign", [at, jump])
def test_a_far_worse_change_in_later_rows_is_not_taken_for_an_alert_that_moved(sign):
    assert len(story((1010, at(1000)), (1020, sign(1012, values=(5, 90), severity=30)))) == 2


def test_two_breaks_a_few_rows_apart_are_one_alarm():
    told = story((1020, at(1000), at(1008)), (3000, at(1000, True), at(1008, True)))
    assert [event for event, *_ in told] == ["raised", "confirmed"]


def test_the_break_of_a_recovery_raises_nothing_however_late_it_comes():
    runs = (1020, jump(1000)), (1110, jump(1000), jump(1100, values=(5, 0), undoes=1000))
    assert len(story(*runs, (1300, at(1000), at(1160, values=(5, 0))))) == 1
