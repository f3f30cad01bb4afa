"""Simulated feeds of a plant: healthy ones with habits, and faults in them. Each is a frame with times."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

DAY, DAYS = 240, 28  # a reading every six minutes
ROWS = np.arange(DAY * DAYS)
HOURS = ROWS % DAY / 10


def timed(**columns):
    return pd.DataFrame(columns, pd.date_range("2025-09-01", periods=len(ROWS), freq="6min", tz="UTC"))


def noise(rng, phi=0.4):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=len(ROWS) + 2000))[2000:]


def spells(rng, shortest=15, mean=70):
    """The number of the spell that each row is in."""
    return np.searchsorted(np.cumsum(shortest + rng.exponential(mean, len(ROWS) // shortest)), ROWS)


def pump(rng, flow=40, pressure=3, wobble=1):
    is_on = spells(rng) % 2
    return timed(
        flow=is_on * flow + (0.3 + is_on * wobble) * noise(rng),
        pressure=1 + is_on * pressure + 0.1 * noise(rng),
    )


def fan(rng, top=1500):
    """Three speeds, taken in any order. No two runs have quite the same."""
    spell = spells(rng, 30, 100)
    speed = (np.cumsum(rng.integers(1, 3, spell[-1] + 1)) % 3)[spell]
    return timed(
        speed=np.choose(speed, [500, 1000, top]) + rng.normal(0, 5, spell[-1] + 1)[spell] + 8 * noise(rng)
    )


def tank(rng):
    """Fills slowly and drains quickly, at times of its own."""
    turns = np.cumsum(np.c_[rng.uniform(100, 300, 60), rng.uniform(30, 70, 60)]) - 300
    return timed(level=np.interp(ROWS, turns, np.arange(120) % 2 * -70 + 90) + 0.5 * noise(rng))


def bursts(rng, base=3):
    starts = (rng.random(len(ROWS)) < 0.005) * rng.uniform(15, 50, len(ROWS))
    return timed(errors=rng.poisson(base + lfilter([1], [1, -0.88], starts)))


def office(rng, size=1):
    is_open = (HOURS >= 8) & (HOURS < 18) & (ROWS // DAY % 7 < 5)
    return timed(power=size * (20 + 45 * is_open) * (1 + 0.05 * noise(rng, 0.7)))


def sun(rng, size=1):
    clear = np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0)
    return timed(power=size * 900 * clear / (1 + np.exp(2 * noise(rng, 0.98) - 2)))


def daily(rng, shift=0, swing=6):
    return 15 + swing * np.sin((HOURS + shift) * np.pi / 12) + 0.4 * noise(rng)


def gusts(rng, size=1):
    return timed(vibration=size * noise(rng) * np.exp(0.35 * noise(rng, 0.99)))


def meter(rng, rate=12):
    """A total that restarts every Monday."""
    rises = rng.poisson(rate * np.ones(len(ROWS)))
    return timed(total=rises.reshape(-1, 7 * DAY).cumsum(axis=1).ravel())


def bearings(rng, offset=0):
    load = 60 + 8 * noise(rng, 0.997)
    return timed(**{f"b{k}": load * (1 + k / 20) + 0.2 * noise(rng) + offset * (k == 2) for k in range(4)})


def stuck(x, late):
    return np.where(late, x[late.argmax()], x)


HEALTHY = {
    "a pump that starts and stops": pump,
    "a fan with three speeds": fan,
    "a tank that fills and drains": tank,
    "bursts of errors": bursts,
    "an office, shut at weekends": office,
    "solar power under clouds": sun,
    "a daily cycle, a third of its rows lost": lambda rng: timed(heat=daily(rng))[
        (spells(rng, 5, 30) % 3 > 0)
    ],
    "seasons": lambda rng: timed(
        heat=daily(rng) + 10 * np.sin(ROWS / 900 + rng.uniform(0, 6)) + noise(rng, 0.98)
    ),
    "gusts": gusts,
    "a meter that restarts": meter,
    "four bearings under one load": bearings,
}
# The feed, given which rows come after the fault; its kind; and the rows within which it must be found.
FAULTS = {
    "the pump delivers a tenth less": (lambda rng, late: pump(rng, flow=40 - 4 * late), "level", 2 * DAY),
    "its pressure rises while on": (lambda rng, late: pump(rng, pressure=3 + 0.6 * late), "level", 2 * DAY),
    "its flow gets noisy while on": (lambda rng, late: pump(rng, wobble=1 + 3 * late), None, 2 * DAY),
    "the fan's top speed falls": (lambda rng, late: fan(rng, top=1500 - 120 * late), "level", 4 * DAY),
    "errors between bursts treble": (lambda rng, late: bursts(rng, 3 + 6 * late), "level", 60),
    "the office uses a fifth more": (lambda rng, late: office(rng, 1 + 0.2 * late), "level", 30),
    "the panels give a fifth": (lambda rng, late: sun(rng, 1 - 0.8 * late), None, DAY),
    "gusts six times as strong": (lambda rng, late: gusts(rng, 1 + 5 * late), "variance", 30),
    "a thermometer sticks": (lambda rng, late: timed(heat=stuck(daily(rng), late)), "stuck", 3),
    "the daily swing halves": (lambda rng, late: timed(heat=daily(rng, swing=6 - 3 * late)), "cycle", DAY),
    "a clock is an hour off": (lambda rng, late: timed(heat=daily(rng, shift=late)), "cycle", DAY),
    "the meter runs a quarter faster": (lambda rng, late: meter(rng, 12 + 3 * late), "level", 40),
    "one bearing runs warm": (lambda rng, late: bearings(rng, late * 1.0), "relation", 10),
    "rare trips eight times as often": (
        lambda rng, late: timed(trip=1.0 * (rng.random(len(ROWS)) < 0.01 + 0.07 * late)),
        "level",
        DAY,
    ),
}


def with_fault(rng, name):
    """The feed, and the fault's row."""
    row = int(rng.integers(15 * DAY, 21 * DAY))
    return FAULTS[name][0](rng, row <= ROWS), row
