"""One change that takes a while is one break, though straight segments need several to follow it."""

from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.findings import Breaks
from cpstream.core.runtime.parallel import serial_algebra
from cpstream.engine.explain import sides
from cpstream.engine.explain.comparison import Comparison
from cpstream.engine.prepare.stage import Prepared

BRIEF, PART_WAY = 12, 4  # rows in a segment that may be only the way up a step, and those truly between
CLEAR = 3.0  # noise deviations
PRICE = 18.0  # the deviance that a break must save over one curve: about what it needs against none
_BESIDE = 50  # rows that give the level beside a step
_TIME_CONSTANTS = 0.5 ** np.arange(0, 13, 0.5)  # as shares of the rows


def merged(breaks: Breaks, prepared: Prepared, comparison: Comparison) -> Breaks:
    """Less the breaks that only follow one change as it unfolds. One that starts a curve gets its `after`."""
    edges, tops, steady = comparison.edges, comparison.tops, prepared.steady
    # Segment k ends at break k.
    is_brief = [stop - start <= BRIEF for start, stop in pairwise(edges.tolist())]
    tried = [k for k, top in enumerate(tops) if is_brief[k] or comparison.traits.item(top, k, sides.TREND, 0)]
    if not tried:
        return breaks
    is_free, kept = breaks["kind"] == "", np.ones(len(breaks), bool)
    for k in tried:
        if not is_free[k] or not kept[max(k - 1, 0) : k + 1].all():
            continue
        if (
            k
            and is_brief[k]
            and is_free[k - 1]
            and (way := _part_way(steady[tops[k]], *edges[k - 1 : k + 3]))
        ):
            _join(breaks[k - 1], breaks[k], *way, prepared.sample.can_break)
            kept[k] = False
            continue
        stop = k + int(np.argmin(np.r_[is_free[k:], False]))
        count, level = _flattening(steady[tops[k]], edges[k : stop + 2])
        for j in np.flatnonzero(comparison.changed[:, k : k + count].any(axis=1)):
            count = count if j == tops[k] else _flattening(steady[j], edges[k : k + count + 2])[0]
        kept[k : k + count] = False
        if count and k and tops[k - 1] == tops[k] < len(prepared.readings) and tops[k] not in prepared.angles:
            x = prepared.readings[tops[k], edges[k] : edges[k + count + 1]]
            breaks["after"][k - 1] = np.clip(level, np.nanmin(x), np.nanmax(x))
    return breaks[kept]


def _join(first: np.void, second: np.void, leaves: int, arrives: int, can_break: Mask | None) -> None:
    if can_break is None or can_break[leaves]:
        first["row"] = leaves
    first["row_low"], first["row_high"] = first["row"], max(arrives, first["row"])
    first["gain"] += second["gain"]
    first["confidence"] = max(first["confidence"], second["confidence"])
    first["column"], first["model"] = second["column"], second["model"]


def _part_way(x: Floats, start: int, first: int, second: int, stop: int) -> tuple[int, int] | None:
    """If the rows between two breaks only go from one level to the next: where they leave it, and arrive."""
    left, right = x[max(start, first - _BESIDE) : first], x[second : min(stop, second + _BESIDE)]
    left, middle, right = left[np.isfinite(left)], x[first:second], right[np.isfinite(right)]
    if min(len(left), len(right)) < 3:
        return None
    before, after = np.median(left), np.median(right)
    noise = 1.4826 * max(np.median(abs(left - before)), np.median(abs(right - after)))
    if not abs(after - before) > 2 * CLEAR * noise:
        return None
    slack, shares = CLEAR * noise / abs(after - before), (middle - before) / (after - before)
    way = np.r_[0, shares[np.isfinite(shares)], 1]
    if (np.maximum.accumulate(way) - way).max() > max(1.4 * slack, 0.2) or (
        (way > slack) & (way < 1 - slack)
    ).sum() > PART_WAY:
        return None
    leaves, arrives = (first + int(np.argmax(np.r_[shares, 2] > share)) for share in (slack, 1 - slack))
    return leaves, arrives


@serial_algebra()
def _flattening(x: Floats, edges: Rows) -> tuple[int, float]:
    """How many inner edges one flattening curve from the first edge makes needless, and where it ends."""
    best, pieces = (0, np.nan), 0.0
    for count, (start, stop) in enumerate(pairwise(edges)):
        rows = start + np.flatnonzero(np.isfinite(x[start:stop]))
        if len(rows) < 4:
            break
        t, y = rows - rows.mean(), x[rows] - x[rows[0]]
        pieces += _deviance(y - y.mean() - t * (t @ y / (t @ t)))
        if count:
            rows = edges[0] + np.flatnonzero(np.isfinite(x[edges[0] : stop]))
            curve = _curve((rows - edges[0]) / (stop - edges[0]), x[rows])
            if curve is not None and _deviance(x[rows] - curve) < pieces + PRICE * count:
                best = count, curve[-1]
            elif count > best[0] + 1:  # the second of a pair of breaks may bring the curve back
                break
    return best


def _deviance(errors: Floats) -> float:
    """Twice the log loss of the errors under one lag, less a constant."""
    errors = errors / (unit := abs(errors).max() + 1e-300)
    lag = errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)
    shocks = np.r_[errors[0] * np.sqrt(1 - lag**2), errors[1:] - lag * errors[:-1]]
    return len(errors) * (np.log(shocks @ shocks / len(errors) + 1e-12) + 2 * np.log(unit))


def _curve(t: Floats, x: Floats) -> Floats | None:
    """The best sum of decays that all go one way, if it moves clearly. Roots and logarithms are such."""
    from scipy.optimize import nnls

    origin, unit = x[-1], x[: len(x) // 8 + 1].mean() - x[-len(x) // 4 :].mean()
    if not unit:
        return None
    y, decays = (
        (x - origin) / unit,
        np.exp(np.maximum(-t / _TIME_CONSTANTS[_TIME_CONSTANTS * len(x) >= 1, None], -40)),
    )
    decays -= decays.mean(axis=1, keepdims=True)
    products = decays @ decays.T
    root = np.linalg.cholesky(products + 1e-10 * products.trace() * np.eye(len(products)))
    weights = nnls(root.T, np.linalg.solve(root, decays @ y), maxiter=1000)[0]
    fitted = y.mean() + weights @ decays
    return origin + unit * fitted if np.ptp(fitted) > 2 * CLEAR * (y - fitted).std() else None
