"""Fit a cycle of a given period, together with the steps that would otherwise bend it."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.prepare.phases import Phases
from cpstream.prepare.steps import fit_steps

ROUNDS = 3


class Cycle(NamedTuple):
    period: float
    values: Floats
    harmonics: int
    tamed: Floats  # the column with its wild values replaced
    rest: Floats  # what neither the cycle nor steps explain
    slips: bool  # whether it clearly drifts out of phase


def fit_cycle(x: Floats, period: float, adjust: bool = False) -> Cycle:
    n, tamed, t = len(x), without_wildest(x), np.linspace(-0.5, 0.5, len(x))
    phases, rest, values, harmonics, slips = Phases(np.isfinite(x), period), tamed, np.zeros(n), 0, False
    angles = 2 * np.pi / period * np.arange(n)
    curves, drift = np.array([np.sin(angles), np.cos(angles)] if period > 2 else [np.cos(angles)]), 0 * t
    for done in range(ROUNDS + 2 * adjust):
        # Misfit makes the penalty high at first, so that no part of the cycle is taken for a step.
        misfit = max(np.nanvar(rest) - short_variance(rest), 0)
        penalty = period * misfit / (1 + done) ** 2 + 2.5 * np.log(n) * long_variance(rest)
        edges = fit_steps(tamed - values - drift, penalty)
        # Steps and the cycle compete for the same rows, so both are adjusted in one regression.
        levels, factors, sizes = beside_steps(tamed - values, edges, np.vstack([t, curves]))
        drift = factors[0] * t
        if done:
            slips = factors[-1] ** 2 * sizes[-1] > 9 * np.nanvar(rest)
        if done and adjust:
            phases = Phases(
                phases.present, max(1 / (1 / phases.period + np.clip(factors[-1], -0.3, 0.3) / n), 2)
            )
        tamed = levels + drift + phases.tamed(x - levels - drift)
        values, harmonics, rate = phases.smoothed(tamed - levels - drift)
        rest, curves = tamed - levels - drift - values, np.array([values, rate, rate * t])
    return Cycle(phases.period, values, harmonics, tamed, rest, bool(slips))


def without_wildest(x: Floats) -> Floats:
    """Lone values that dwarf the rest would set the first penalty."""
    padded = np.pad(x, 1, mode="reflect")
    low, high = np.fmin(padded[:-2], padded[2:]), np.fmax(padded[:-2], padded[2:])
    return np.where(x > high + 10, high, np.where(x < low - 10, low, x))


def short_variance(x: Floats) -> float:
    steps = np.abs(np.diff(x[np.isfinite(x)]))
    return float(np.pi / 4 * np.minimum(steps, 5 * steps.mean()).mean() ** 2) + 1e-6


def long_variance(x: Floats) -> float:
    """What a row adds to the variance of a sum, which autocorrelation makes more than its own."""
    x = x[np.isfinite(x)]
    run = min(max(len(x) // 40, 1), 16)
    return max(short_variance(x), short_variance(x[: len(x) // run * run].reshape(-1, run).sum(axis=1)) / run)


def beside_steps(x: Floats, edges: Rows, curves: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress on a level per segment and on the curves: the levels, each curve's factor, and its size."""
    present, lengths = np.isfinite(x), np.diff(edges)
    table = np.where(present, np.vstack([x, curves]), 0)
    means = np.add.reduceat(table, edges[:-1], axis=1) / np.maximum(
        np.add.reduceat(1 * present, edges[:-1]), 1
    )
    table -= np.repeat(means, lengths, axis=1) * present
    products = np.einsum("in,jn->ij", table, table)
    sizes = products.diagonal()[1:] + 1e-9
    factors = np.linalg.solve(products[1:, 1:] + np.diag(1e-9 * (1 + sizes)), products[1:, 0])
    return np.repeat(means[0] - factors @ means[1:], lengths), factors, sizes
