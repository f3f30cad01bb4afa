"""Label a series' segments, so that those which are alike share a letter."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import kernel

REACH = 200  # earlier segments that one is compared with
NOISES, CHANGES = 0.75, 0.1  # levels are alike within so many deviations, plus this share of the last move
LOUDER = 1.8  # times: noises that differ by more, beyond chance, are not alike


def states(
    series: Rows, counts: Floats, levels: Floats, noises: Floats, given: list[str | None]
) -> list[str]:
    """For segments in order of series and time, with figures of shape (segments, columns).

    Those that an earlier release has labelled keep what they were `given`.
    """
    codes = np.array([-1 if label is None else _code(label) for label in given], np.int64)
    counts, levels, noises = (np.ascontiguousarray(each) for each in (counts, levels, noises))
    _assign(np.array(series, np.int64), counts, levels, noises, codes)
    labels = [_label(code) for code in range(codes.max(initial=0) + 1)]
    return [labels[code] for code in codes.tolist()]


def _label(code: int) -> str:
    """A to Z, and then AA, AB and so on."""
    return (_label(code // 26 - 1) if code >= 26 else "") + chr(ord("A") + code % 26)


def _code(label: str) -> int:
    return 26 * (_code(label[:-1]) + 1) + ord(label[-1]) - ord("A") if label else -1


@kernel
def _assign(series: Rows, counts: Floats, levels: Floats, noises: Floats, codes: Rows) -> None:
    first = unused = 0
    for k in range(len(series)):
        if series[k] != series[first]:
            first, unused = k, 0
        least, code = 1.0, unused
        for other in range(max(first, k - REACH), k - 1 if codes[k] < 0 else 0):  # it differs from the last
            distance = 0.0
            for j in range(levels.shape[1]):
                if counts[k, j] and counts[other, j]:
                    slack = CHANGES * abs(levels[k, j] - levels[k - 1, j]) + 1e-300
                    slack += NOISES * max(noises[k, j], noises[other, j])
                    ratio = abs(np.log((noises[k, j] + 0.1 * slack) / (noises[other, j] + 0.1 * slack)))
                    ratio /= np.log(LOUDER) + 3 / np.sqrt(min(counts[k, j], counts[other, j]))
                    distance = max(distance, abs(levels[k, j] - levels[other, j]) / slack, ratio)
            if distance < least:
                least, code = distance, codes[other]
        codes[k] = code if codes[k] < 0 else codes[k]
        unused = max(unused, codes[k] + 1)
