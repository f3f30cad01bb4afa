"""Allele balance, as a column beside the copy ratio."""

import re

import numpy as np

from cpstream.core.arrays import Floats, Rows

_NAME = re.compile(r"(?:(.+?)[ ._-])??(?:m?baf|b.?allele.?freq(?:uency)?)", re.IGNORECASE)
_HOMOZYGOUS = 0.4  # from a half
_SPREAD_ERROR = 0.25  # of a sample's variance: it differs from segment to segment, with the depth
_CLEAR = 2.5  # in standard deviations from a half, where mirroring no longer adds to the mean


def is_baf(name: str) -> bool:
    """Whether a column is the frequency of the B allele: `baf`, or for one of several samples `NAME baf`."""
    return bool(_NAME.fullmatch(name))


def alleles_of(ratios: str, columns: list[str]) -> str | None:
    """The column of frequencies that goes with one of ratios, as `a.baf` does with `a` and `a.logr`."""
    owners = {name: found[1] for name in columns if (found := _NAME.fullmatch(name))}
    if len(columns) == 2:
        return next(iter(owners), None)
    is_own = {
        name: owner and re.match(rf"{re.escape(owner)}($|[ ._-]l(og|rr))", ratios, re.IGNORECASE)
        for name, owner in owners.items()
    }
    return next(filter(is_own.get, owners), None)


def imbalances(baf: Floats, segment: Rows, count: int) -> tuple[Floats, Floats]:
    """Per segment, how far the commoner allele's share lies above a half, and the error of that.

    Mirrored noise looks like imbalance, so the sample's noise is taken off the mean square.
    """
    from scipy.special import erf

    is_site = np.isfinite(baf)
    off, segment = np.abs(baf[is_site] - 0.5), segment[is_site]
    sites = np.bincount(segment, minlength=count)
    if sites.max(initial=0) < 3:
        return np.full(count, np.nan), np.full(count, np.nan)
    # Arrays list homozygous sites too. Then every segment has many, and not only those that lost an allele.
    outer = np.bincount(segment, off > _HOMOZYGOUS, count) / np.maximum(sites, 1)
    if _low(outer, sites) > 0.2:
        is_kept = (off <= _HOMOZYGOUS) | (outer[segment] > 0.92)
        off, segment = off[is_kept], segment[is_kept]
        sites = np.bincount(segment, minlength=count)
    n = np.maximum(sites, 1)
    mean, square = np.bincount(segment, off, count) / n, np.bincount(segment, off**2, count) / n + 1e-9

    # The mean over the root mean square tells the imbalance in standard deviations, from about one up.
    tried = np.linspace(0, 30, 601)
    folded = np.sqrt(2 / np.pi) * np.exp(-(tried**2) / 2) + tried * erf(tried / np.sqrt(2))
    shown = mean / np.sqrt(square)
    apart = np.interp(shown - 1.5 * (1 - shown**2) / np.sqrt(n), folded / np.hypot(1, tried), tried)
    own = square / (1 + apart**2)
    is_clear = (apart > _CLEAR) & (n >= 10)
    noise = np.where(is_clear, own, _low(own, sites * np.where(is_clear, 0.01, 1.0)))
    found = np.sqrt((square - noise).clip(0))
    variance = (2 * noise**2 + 4 * found**2 * noise) / n + ~is_clear * (_SPREAD_ERROR * noise) ** 2
    error = np.sqrt(found**2 + np.sqrt(variance)) - found
    return np.where(sites > 2, found.clip(0, 0.5), np.nan), np.where(sites > 2, error, np.nan)


def _low(values: Floats, weights: Floats | Rows) -> float:
    return float(np.quantile(values, 0.3, weights=weights, method="inverted_cdf"))
