import pytest

from cpstream.pipeline.alerts.ledger import Series, Sign, follow


def at(row, **facts):
    return Sign(f"b{row}", row, row, 2, "level", "flow: level rose", "flow", **facts)


def story(*runs, hold=0):
    """Each run is the series' rows, its breaks, and the row of any jump."""
    alarms, told = [], []
    for n_rows, breaks, *jump in runs:
        fresh = at(*jump)._replace(break_id=None) if jump else None
        events, alarms = follow(
            alarms, breaks, fresh, Series(n_rows, False, hold), lambda sign: f"a{sign.row}"
        )
        told += [(event, alarm.alert_id, alarm.break_id) for event, alarm in events]
    return told


def test_a_jump_whose_break_moves_and_flickers_is_one_alert():
    runs = (
        (1010, [], 1000),
        (1015, [], 1001),
        (1030, [at(995)], 1000),
        (1040, [], 1002),
        (1060, [at(1012)], 999),
    )
    assert story(*runs, (3000, [at(1001, is_final=True)])) == [
        ("raised", "a1000", None),
        ("confirmed", "a1000", "b1001"),
    ]


@pytest.mark.parametrize("later", [[], [at(1000, routine=True, is_alarm=False)]])
def test_an_alert_is_withdrawn_only_once_its_break_has_stayed_away_or_routine(later):
    assert len(story((1020, [at(1000)]), (1100, later))) == 1
    assert story((1020, [at(1000)]), (1100, later), (1500, later))[1:] == [("withdrawn", "a1000", "b1000")]


def test_a_second_fault_has_its_own_alert_though_the_first_could_have_moved_there():
    told = story((1500, [at(1000)]), (1520, [at(1003), at(1495)]))
    assert [alert_id for _, alert_id, _ in told] == ["a1000", "a1495"]


def test_a_break_that_comes_back_is_not_told_again():
    elsewhere = [at(1060, routine=True, is_alarm=False)]
    assert len(story((1070, [at(1000)]), (1100, elsewhere), (1150, [at(1000), *elsewhere]))) == 1
    events = [event for event, *_ in story((1020, [at(1000)]), (1500, []), (1600, [at(1000)]))]
    assert events == ["raised", "withdrawn"]


def test_while_a_cycle_may_have_changed_the_other_breaks_of_its_column_wait():
    other = at(1300)._replace(top_column="pressure")
    runs = (1020, [at(1000)]), (1350, [at(1000), at(1200), other]), (1800, [at(1000), at(1250), other])
    assert [alert_id for _, alert_id, _ in story(*runs, hold=700)] == ["a1000", "a1300", "a1250"]


def test_two_breaks_a_few_rows_apart_are_one_alarm():
    final = [at(1000, is_final=True), at(1008, is_final=True)]
    assert [event for event, *_ in story((1020, [at(1000), at(1008)]), (3000, final))] == [
        "raised",
        "confirmed",
    ]


def test_a_jump_at_a_routine_break_is_no_news():
    assert story((1020, [at(1000, routine=True, is_alarm=False)], 1001)) == []
