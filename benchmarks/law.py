"""Fit the law of the default's evidence to simulated noise, and print it beside the constants in use.

python benchmarks/law.py [--series 2000] [--seed 0]

The law: n rows without a change hold a break that gains over g about exp(log_tries - g / scale) √n times.
"""

import argparse

import numpy as np
from ablation import variant
from simulated import ar, print_table

from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.models.families.evidence import log_tries
from cpstream.engine.models.families.rules import Cleaning, Rules
from cpstream.engine.segment.stage import segment

RATES = np.array([0.2, 0.02])
LENGTHS, CORRELATIONS = (200, 1000, 4000), (0.5, 0.9, 0.99, 1.0)
BARE = variant(memory_scale=0, walk_scale=0, short_rows=0, event_scale=1)
USED = Rules()


def measured(draw, n_rows, n_series):
    """The gain that is asked for at each of the RATES, and the evidence that it turns out to be.

    Each rate has a search of its own, as a lenient one leaves weak breaks that prop each other up.
    """
    series = [Sample(draw(n_rows)) for _ in range(n_series)]
    alarms = [
        sum(len(segment(sample, BARE, settings).rows) > 0 for sample in series)
        for settings in (Settings(false_alarm_rate=float(rate)) for rate in RATES)
    ]
    asked, seen = (
        log_tries(n_rows, USED) - np.log(-np.log1p(-rates))
        for rates in (RATES, (np.array(alarms) + 0.5) / (n_series + 1))
    )
    return USED.gain_scale * asked, seen


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)

    def scale(draw, n_rows=LENGTHS[1]):
        """With `log_tries` as it is, at the smallest rate."""
        return np.divide(*measured(draw, n_rows, given.series))[-1]

    gains, evidence = np.hstack([measured(lambda n: ar(rng, n), n_rows, given.series) for n_rows in LENGTHS])
    slope, offset = np.polyfit(evidence, gains, 1)
    white = scale(lambda n: ar(rng, n))
    scales = [
        scale(lambda n, phi=phi: ar(rng, n, phi) if phi < 1 else ar(rng, n).cumsum(axis=0))
        for phi in CORRELATIONS
    ]
    seen = np.array(CORRELATIONS) - (1 + 4 * np.array(CORRELATIONS)) / 96  # within a block of 96 rows
    memory, walk = np.linalg.lstsq(np.c_[seen, seen**16], np.array(scales) / white - 1)[0]
    events = max(scale(lambda n, p=p: 1.0 * (rng.random((n, 1)) < p)) for p in (0.03, 0.3)) / white
    fitted = {
        "gain_scale": slope,
        "log_tries": USED.log_tries + offset / slope,
        "memory_scale": memory,
        "walk_scale": walk,
        "event_scale": events,
    }
    used = USED._asdict() | Cleaning()._asdict()
    print_table(
        ["constant", "fitted", "in use"],
        ([f"`{name}`", f"{value:.2f}", f"{used[name]:g}"] for name, value in fitted.items()),
    )


if __name__ == "__main__":
    main()
