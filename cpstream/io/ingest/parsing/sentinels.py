"""Numbers that instruments write where they have no reading."""

import re
from collections.abc import Iterator

import polars as pl

# Runs of nines, the ends of integer types (also in tenths and hundredths), and some makers' own.
_NOTORIOUS = re.compile(
    r"-9{2,}(\.9+)?|9{3,}(\.9+)?|-(127|200|999\.25|[67]999|8888|7777)|[67]999"
    r"|-?(3276[678]|3276\.[78]|327\.6[78]|214748364[78])|65535|6553\.5|655\.35|4294967295"
    r"|-?(1e\+(20|3[05678])|9\.96921e\+36|3\.402823e\+38|9\.91?e\+37)"
)
# These are also common readings, so they must recur, and lie further off.
_COMMON = re.compile(r"99(\.9+)?|-?9\.99+|-9(\.9)?|255")


def likely_sentinels(numbers: pl.Series) -> Iterator[str]:
    """Values of ill repute at either end of a column, well apart from the rest."""
    for end in (numbers.min(), numbers.max()):
        if not isinstance(end, float):
            return
        # Seven digits are all that single precision keeps.
        value = f"{end:.0f}" if 1e6 < abs(end) < 1e15 and end.is_integer() else f"{end:.7g}"
        if (notorious := _NOTORIOUS.fullmatch(value)) or _COMMON.fullmatch(value):
            rest = numbers.filter(numbers != end)
            low, high = rest.quantile(0.01), rest.quantile(0.99)
            recurs = numbers.count() - len(rest) > 1
            if low is None or high is None:
                is_apart = bool(notorious) or recurs
            else:
                gap, span = max(low - end, end - high), high - low
                is_apart = gap > span / 8 if notorious else recurs and gap > max(span / 2, abs(end) / 10)
            if is_apart:
                yield value
                yield from likely_sentinels(rest)
                return
