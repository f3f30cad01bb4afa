"""Tell cheaply whether rows hold a waveform that cycles and levels leave unexplained.

In noise, a walk or steps, a row foretells the near future better than the far one. In a waveform,
some longer lag foretells it better than a shorter one: the mean absolute difference dips there.
"""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, nested, vector_kernel

FEWEST_ROWS = 400  # fewer hold too few repeats to tell two waveforms apart
LONGEST_LAG = 512
PIECES = 8  # each has one vote, so that a burst or a pair of wild values is no waveform
LEAST_DIP = 1.3  # over the root of the number of repeats; noise and walks stay under 1
MOST_REPEATS = 80  # so that a dip of under 15% never counts, as what is left of a cycle can make one


def recurrence(columns: Floats, breaks: Rows) -> int:
    """The rows after which most columns recur about their segments' levels; 0 if they do not."""
    if columns.shape[1] < FEWEST_ROWS:
        return 0
    x, recurring, plain, rows = np.empty(columns.shape[1], np.float32), 0, 0, 0
    for column in columns:
        if (lag := _lag_about_levels(column, breaks, x)) < 0:
            continue
        if lag:
            recurring, rows = recurring + 1, lag
        else:
            plain += 1
        if 2 * plain >= len(columns):
            break
    return rows if recurring > plain else 0


@vector_kernel
def _lag_about_levels(column: Floats, breaks: Rows, rest: np.ndarray) -> int:
    """-1 if nothing varies. `rest` is filled with what the levels leave."""
    return _dip(rest) if _less_levels(column, breaks, rest) else -1


@inner
def _less_levels(column: Floats, breaks: Rows, out: np.ndarray) -> bool:
    """Subtract each segment's mean, which fills its gaps too, and scale. False if nothing varies."""
    unit = 0.0
    for k in range(len(breaks) + 1):
        start, stop = breaks[k - 1] if k else 0, breaks[k] if k < len(breaks) else len(column)
        values, target, total, count = column[start:stop], out[start:stop], 0.0, 0
        for i in range(len(values)):
            known = abs(values[i]) < np.inf
            total += values[i] if known else 0.0
            count += known
        mean = total / max(count, 1)
        for i in range(len(values)):
            if unit:
                break
            if 0 < abs(values[i] - mean) < np.inf:
                unit = abs(values[i] - mean)
        scale = 1 / unit if unit else 0.0
        for i in range(len(values)):
            target[i] = (values[i] - mean) * scale if abs(values[i]) < np.inf else 0.0
    return unit > 0


@nested
def _dip(x: np.ndarray) -> int:
    """A lag that foretells clearly better than a shorter one; 0 if there is none.

    A few probes choose the pair, and all the rows judge it. Long lags need deep dips, so fewer probes.
    """
    longest = min(LONGEST_LAG, len(x) // PIECES)
    for reach, n_probes in (32, 512), (128, 192), (LONGEST_LAG, 64):
        errors = np.zeros(min(reach, longest) + 1, np.float32)
        for probe in range(n_probes):
            ahead = x[(probe * 40503 & 65535) * (len(x) - len(errors)) >> 16 :]  # the golden ratio's steps
            now = ahead[0]
            for lag in range(len(errors)):
                errors[lag] += abs(ahead[lag] - now)
        # Lags of 1 to 3 are left to the autoregressions.
        peak, near, far, most = 2, 0, 0, LEAST_DIP**2 / 2
        for lag in range(3, len(errors)):
            peak = lag if errors[lag] > errors[peak] else peak
            depth = (1 - errors[lag] / errors[peak]) ** 2 * _repeats(len(x), lag)
            if lag > 3 and depth > most:
                near, far, most = peak, lag, depth
        if far and _dips(x, near, far):
            return far
        if reach >= longest:
            break
    return 0


@inner
def _repeats(n_rows: int, lag: int) -> float:
    return min(n_rows / max(lag, 16), MOST_REPEATS)


@inner
def _dips(x: np.ndarray, near: int, far: int) -> bool:
    size, dip = (len(x) - far) // PIECES, 0.0
    for piece in range(PIECES):
        now, soon, late = x[piece * size :], x[piece * size + near :], x[piece * size + far :]
        near_error = far_error = np.float32(0)
        for i in range(size):
            near_error += abs(soon[i] - now[i])
            far_error += abs(late[i] - now[i])
        if near_error + far_error > 0:
            dip += (near_error - far_error) / max(near_error, far_error)  # type: ignore[assignment]
    return dip / PIECES * np.sqrt(_repeats(len(x), far)) > LEAST_DIP
