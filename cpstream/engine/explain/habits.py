"""Which state each break leads to, and whether the series goes there as a habit.

Each break starts a visit to some state, which its traits describe. A break is routine if it is ordinary
for its column, or if its visit has enough like it and differs in no trait from those that came before.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inner, kernel
from cpstream.core.wording import moved
from cpstream.engine.explain.sides import DEPENDENCE, KINDS, LEVEL, VARIANCE
from cpstream.engine.explain.traits import AFTER, BEFORE, HEAD, KEY, WIDTH, key_of

HISTORY, MOST_VISITS = 32, 200  # windows, and breaks on each side, within which visits are compared
EARLIER, IN_ALL = 3, 5  # like visits that make a habit: so many earlier ones, or so many earlier and later
LATE = 0.003  # a state is new if a habit would have shown before its first visit, but for this chance
_ALIKE, _SHIFTED = 3.0, 5.0  # standard errors
_CLOSE, _SAME_SIDE = (
    0.08,
    0.33,
)  # shares of the break's own change: as good as equal; nearer this side than the other
_LONGER = 8  # times the longest like visit: to stay so long is not what the series usually does
_N_KINDS = len(KINDS)


class Habits(NamedTuple):
    routine: Mask
    states: list[str]  # of the segment that each break starts. A series' first segment is in state "A".
    remarks: list[str]  # to end each summary with: how a known state has shifted, if it has


def habits(
    series: Rows,
    rows: Rows,
    horizons: Rows,
    windows: Rows,
    ordinary: Mask,
    counts: Rows,
    numbers: Floats,
    names: Iterable[str],
) -> Habits:
    """Judge the breaks of any number of series, in order of series and row.

    For each break: a number for its series, its row, the row before which later breaks may be consulted,
    its series' window, `ordinary`, and the length of its `traits`. `numbers` holds those end to end.
    `names` are those of the columns.
    """
    if not len(rows):
        return Habits(np.zeros(0, bool), [], [])
    places = np.array(
        [series, rows, horizons, HISTORY * windows, counts, np.cumsum(counts) - counts], np.int64
    )
    recurs, states, shifts = _judge(places, np.array(numbers, np.float64))
    remarks, by_key = [""] * len(rows), {key_of(name): name for name in names}
    for k in np.flatnonzero(~np.isnan(shifts[:, 0]) & ~ordinary):
        key, usual, value = shifts[k].tolist()
        if name := by_key.get(key - key % _N_KINDS):
            noun = "level" if key % _N_KINDS == LEVEL else "noise"
            remarks[k] = f"; in this state, the {noun} of {name} {moved(usual, value)}"
    return Habits(recurs | ordinary, [_label(state) for state in states.tolist()], remarks)


def _label(state: int) -> str:
    """A to Z, and then AA, AB and so on."""
    return (_label(state // 26 - 1) if state >= 26 else "") + chr(ord("A") + state % 26)


@kernel
def _judge(places: Rows, numbers: Floats) -> tuple[Mask, Rows, Floats]:
    series, rows, horizons, spans = places[0], places[1], places[2], places[3]
    counts, firsts = places[4], places[5]
    recurs, states = np.zeros(len(rows), np.bool_), np.zeros(len(rows), np.int64)
    peers, work = np.empty((MOST_VISITS + 1, 2), np.int64), np.empty(MOST_VISITS + 1)
    shifts, opening, n_states = np.full((len(rows), 3), np.nan), 0, 0
    for k in range(len(rows)):
        if series[k] != series[opening] or k == 0:
            opening, n_states = k, 1
        own, state = numbers[firsts[k] : firsts[k] + counts[k]], -1
        low, high = k, k + 1
        while low > max(opening, k - MOST_VISITS) and rows[low - 1] >= rows[k] - spans[k]:
            low -= 1
        while (
            high < min(len(rows), k + MOST_VISITS) and series[high] == series[k] and rows[high] < horizons[k]
        ):
            high += 1
        # A wobble within a state is measured against the switch that led to that state.
        change, last = _change(own), numbers[firsts[max(k - 1, low)] :][: counts[max(k - 1, low)]]
        if len(own) and len(last) and last[HEAD + KEY] == own[HEAD + KEY]:
            change = max(change, _change(last))
        n_peers = earlier = later = 0
        longest, nearest = 0.0, np.inf
        # The side before the oldest break in reach is a visit too.
        for visit in range(low - 1, high if len(own) else low - 1):
            other, side = max(visit, low), AFTER if visit >= low else BEFORE
            theirs = numbers[firsts[other] : firsts[other] + counts[other]]
            if visit == k or not len(theirs):
                continue
            distance, is_peer = _distance(own, theirs, side, change)
            if is_peer and visit < k - 1:
                peers[n_peers, 0], peers[n_peers, 1] = other, side
                n_peers += 1
            if distance <= 1 and abs(visit - k) > 1:  # its neighbours are what it differs from
                # To wander through a level is not to switch to it.
                if side == BEFORE or theirs[HEAD + KEY] % _N_KINDS == own[HEAD + KEY] % _N_KINDS:
                    earlier, later = earlier + (visit < k), later + (visit > k)
                longest = max(longest, theirs[1 if side == AFTER else 0])
                if visit < k and distance < nearest and _has_like_levels(own, theirs, side):
                    nearest, state = distance, states[visit] if visit >= opening else 0
        if earlier + later or n_peers:
            first_row = max(rows[k] - spans[k], 0) if low == opening else rows[low]
            share = (rows[k] - first_row) / (rows[high - 1] + 1 - first_row)
            is_late = n_peers == 0 and (1 - share) ** later < LATE
            is_shifted = _is_shifted(own, numbers, firsts, counts, peers[:n_peers], work, shifts[k])
            # A shifted state is known from its second visit on, if it is sharp: a wander passes any level.
            is_sharp = _doubt(own, HEAD, AFTER) < _CLOSE * change
            is_known = earlier >= EARLIER or (earlier > 0 and n_peers >= EARLIER and is_sharp)
            is_usual = is_known or earlier + later >= IN_ALL
            recurs[k] = is_usual and not (is_late or is_shifted or own[1] > _LONGER * longest)
            state = -1 if is_shifted else state
        states[k] = state if state >= 0 else n_states
        n_states += state < 0
    return recurs, states, shifts


@inner
def _find(traits: Floats, key: float, likely: int) -> int:
    """Where a trait is in another break's list; -1 if it is not."""
    if likely < len(traits) and traits[likely + KEY] == key:
        return likely
    for place in range(HEAD, len(traits), WIDTH):
        if traits[place + KEY] == key:
            return place
    return -1


@inner
def _doubt(traits: Floats, place: int, side: int) -> float:
    """A trait's standard error, but no less than what visits to one state differ by in any plant."""
    aspect, value = int(traits[place + KEY] % _N_KINDS), abs(traits[place + side])
    slack = 0.08 * value
    if aspect == DEPENDENCE:
        slack = 0.06
    elif aspect == LEVEL:
        noise = _find(traits, traits[place + KEY] + VARIANCE, place + WIDTH)
        slack = 0.08 * traits[noise + side] if noise >= 0 and traits[noise + side] > 0 else 0.0
    return max(traits[place + side + 1], slack, 1e-9 * value, 1e-300)


@inner
def _change(traits: Floats) -> float:
    return abs(traits[HEAD + AFTER] - traits[HEAD + BEFORE]) if len(traits) else 0.0


@inner
def _distance(own: Floats, theirs: Floats, side: int, change: float) -> tuple[float, bool]:
    """How far off another visit is, where 1 is alike; and whether it is on this side of the change."""
    place = _find(theirs, own[HEAD + KEY], HEAD)
    if place < 0:
        return np.inf, False
    apart = abs(own[HEAD + AFTER] - theirs[place + side])
    error = _ALIKE * np.hypot(_doubt(own, HEAD, AFTER), _doubt(theirs, place, side))
    distance = apart / min(max(error, _CLOSE * change), max(0.5 * change, 1e-300))
    return distance, apart < _SAME_SIDE * change or distance <= 1


@inner
def _has_like_levels(own: Floats, theirs: Floats, side: int) -> bool:
    """A break of noise or memory leads to no known state if it leaves the readings somewhere else."""
    for place in range(HEAD + WIDTH, len(own) if own[HEAD + KEY] % _N_KINDS else 0, _N_KINDS * WIDTH):
        found = _find(theirs, own[place + KEY], place)
        if found >= 0:
            apart = abs(own[place + AFTER] - theirs[found + side])
            if apart > _ALIKE * np.hypot(_doubt(own, place, AFTER), _doubt(theirs, found, side)):
                return False
    return True


@inner
def _is_shifted(
    own: Floats, numbers: Floats, firsts: Rows, counts: Rows, peers: Rows, work: Floats, out: Floats
) -> bool:
    """Whether some level or noise lies far from that of every earlier visit, for how much those differ.

    If so, `out` gets its key, its usual value and this one.
    """
    for place in range(HEAD + WIDTH, len(own), WIDTH):
        if own[place + KEY] % _N_KINDS > VARIANCE:
            continue
        n, gap, doubt, mean, rarity = 0, np.inf, _doubt(own, place, AFTER), 0.0, 0.0
        for k in range(len(peers)):
            theirs, side = (
                numbers[firsts[peers[k, 0]] : firsts[peers[k, 0]] + counts[peers[k, 0]]],
                peers[k, 1],
            )
            found = _find(theirs, own[place + KEY], place)
            if found >= 0 and theirs[found + side] == theirs[found + side]:
                work[n] = apart = theirs[found + side] - own[place + AFTER]
                n, gap, mean = n + 1, min(gap, abs(apart)), mean + apart
                rarity += 1 / theirs[1 if side == AFTER else 0]
        if n < EARLIER or not gap > 0:
            continue
        squares = 0.0
        for k in range(n):
            squares += ((work[k] - mean / n) / gap) ** 2
        scatter = gap * np.sqrt(squares / (n - 1)) * (1 + 6 / (n - 1))  # few visits may understate it
        scatter *= max(np.sqrt(n / rarity / own[1]), 1.0)  # and a short visit strays further
        # The nearest of many visits is itself well off their middle.
        if abs(mean / n) > _SHIFTED * max(doubt, scatter) and gap > _ALIKE * doubt:
            out[0], out[1], out[2] = own[place + KEY], own[place + AFTER] + mean / n, own[place + AFTER]
            return True
    return False
