"""Search several windows as one where the series is plain, which spares most of their setting up.

Elsewhere one account of the noise would not do for so many rows, and the windows keep their length.
"""

from collections.abc import Callable
from itertools import pairwise

from cpstream.core.findings import Findings
from cpstream.core.runtime.parallel import each

Span = tuple[int, int]  # from one edge to a later one


def search_spans(
    search: Callable[[Span], tuple[Findings, bool]], edges: list[int], stretch: int, is_quick: bool
) -> dict[Span, Findings]:
    """Findings from the first edge to the last, in order. `search` also tells whether its rows were plain.

    If the series `is_quick`, threads for its stretched windows would mostly wait for each other.
    """
    spans, found = list(pairwise(edges)), dict[Span, Findings]()
    if 1 < stretch <= len(spans) - 2:
        inner, count = edges[1:-1], -(-(len(spans) - 2) // stretch)
        long = list(pairwise(inner[k * (len(inner) - 1) // count] for k in range(count + 1)))
        # A long window that is not plain is work lost, so each round needs a plain one in the last.
        for tried in [spans[0], spans[-1]], long[:2], long[2:]:
            results = list(map(search, tried)) if is_quick else each(search, tried, "Searching windows")
            for span, (findings, is_plain) in zip(tried, results, strict=True):
                if is_plain or span in spans:
                    found[span] = findings
            if not any(is_plain for _, is_plain in results):
                break
    left = [span for span in spans if not any(start <= span[0] < stop for start, stop in found)]
    for span, (findings, _) in zip(left, each(search, left, "Searching windows"), strict=True):
        found[span] = findings
    return dict(sorted(found.items()))
