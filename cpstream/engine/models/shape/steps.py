"""Clear steps of level under a waveform, which the shapes of subsequences do not show."""

import numpy as np

from cpstream.core.arrays import Floats, Rows

LONGEST_REACH = 256  # rows on each side of a step
CLEAR = 12  # times the median contrast, or 8 standard deviations: the median rests on few independent ones
LEAST_SIZE = 0.5  # of the spread beside the step, so that a noisy stretch of a calm series has none


def clear_steps(x: Floats) -> Rows:
    """Rows where the mean after differs from the mean before far more than it does elsewhere."""
    longest = min(len(x) // 12, LONGEST_REACH)
    if longest < 4:
        return np.empty(0, np.int64)
    totals = np.r_[0.0, np.cumsum(x)]

    def contrasts(rows: Rows, reach: Rows | int) -> Floats:
        values = (totals[rows + reach] - 2 * totals[rows] + totals[rows - reach]) / reach
        return np.abs(values - np.median(values, axis=-1, keepdims=True))  # less any drift

    # The calmest reach holds a whole number of cycles.
    reaches, probes = np.arange(longest // 2, longest + 1), np.linspace(longest, len(x) - longest, 200)
    reach = int(reaches[np.median(contrasts(probes.astype(np.int64), reaches[:, None]), axis=1).argmin()])
    sizes = contrasts(np.arange(reach, len(x) - reach + 1), reach)
    bar, steps = CLEAR * np.median(sizes), []
    while sizes[peak := int(sizes.argmax())] > bar:
        row = peak + reach
        spread = max(x[peak:row].std(), x[row : row + reach].std())
        lasting = abs(x[row : row + 3 * reach].mean() - x[max(row - 3 * reach, 0) : row].mean())
        is_peak = 0 < peak < len(sizes) - 1
        if is_peak and sizes[peak] > LEAST_SIZE * spread and lasting > sizes[peak] / 2:  # unlike a beat
            steps.append(row)
        sizes[max(peak - reach, 0) : row] = 0
    return np.array(sorted(steps), np.int64)
