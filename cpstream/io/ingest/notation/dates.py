"""The ways in which people spell a date and a clock time, and the order of day, month and year."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import available_timezones

from cpstream.core.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
# Hours east of UTC. Abbreviations that name several zones, such as CST and IST, are left out.
ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9},
}
_SEASONAL = {"CET": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon", "GMT": "Europe/London"}
_SEASONAL |= {f"{zone[0]}ST": zone for zone in ("EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")}
NAMED_ZONE = re.compile(
    r"(?<=[\W_])(?:(?P<pair>[A-Z]{3,4}/[A-Z]{3,4})|(?P<place>[A-Z][a-z]+(?:/[A-Z][\w+-]*)+|US/\w+)"
    r"|(?:(?i:gmt|utc) ?|(?=.\d\d:?\d\d))(?P<sign>[+−-]) ?(?P<hours>1[0-4]|0?\d)(?::?(?P<minutes>[0-5]\d))?"
    rf"|(?P<short>utc|gmt|{'|'.join(zone.upper() for zone in ZONES if zone != 'z')}))(?![^\W_])"
)

# These patterns run on lower case, in Python and in polars.
CLOCK = (
    r"(?P<hour>[0-9]{1,2})[:.h-](?P<minute>[0-5][0-9])"
    r"(?:[:.-](?P<second>[0-5][0-9]|60)(?:[.,:](?P<fraction>[0-9]{1,12}))?)?"
    r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
    rf"(?:\s*(?P<zone>{'|'.join(ZONES)}))?"
    r"(?:\s*(?P<sign>[+-])(?P<east>[01]?[0-9])(?::?(?P<east_minute>[0-5][0-9]))?(?:\s*[a-z]{3,5}|\[.+\])?)?"
)
STAMP = rf"^(?P<day>.+?)(?:(?:,?\s+(?:at\s|-\s)?|[t_]){CLOCK})?$"
REWRITES = [
    # 20250131T101500, with or without the T and the seconds
    (r"^([0-9]{8})[t_ -]?([0-9]{2})([0-9]{2})([0-9]{2})([^0-9].*)?$", r"\1 \2:\3:\4\5"),
    (r"^([0-9]{8})[t_ -]?([0-9]{2})([0-9]{2})([^0-9].*)?$", r"\1 \2:\3\4"),
    # 31 01 2025 and 31 01 25 10:15
    (r"^([0-9]{2}) ([0-9]{2}) ((?:19|20)[0-9]{2})$", r"\1/\2/\3"),
    (r"^((?:19|20)[0-9]{2}) ([0-9]{2}) ([0-9]{2})$", r"\1/\2/\3"),
    (r"^([0-9]{1,4}) ([0-9]{1,2}) ([0-9]{1,4})(,? +[0-9]{1,2}:[0-9].*)$", r"\1/\2/\3\4"),
    # Fri Jan 31 10:15:00 UTC 2025
    (r"^((?:[a-z]+ )?[a-z]+ +[0-9]{1,2}) ([0-9]+:.+) ([0-9]{4})$", r"\1 \3 \2"),
    # 31/Jan/2025:10:15:00 and 2025-01-31-10.15.00
    (r"^([0-9]+/?[a-z]+/?[0-9]+|[0-9]{4}[-:][0-9]{2}[-:][0-9]{2})[:-]([0-9]{2}[:.-][0-9].*)$", r"\1 \2"),
]
_MONTHS = (
    "jan|jän|ene|gen feb|fév|fev mar|mär|mrz|mrt|maa apr|avr|abr may|mai|mei|mag|maj jun|juin|giu "
    "jul|juil|lug aug|aoû|aou|ago sep|set oct|okt|ott|out nov dec|dez|déc|dic"
)
_MONTH_TAILS = (
    "uary|uar|uari|v|vier|ero|naio|ner|ruary|ruar|ruari|r|rier|rero|braio|ch|z|s|zo|rt|il|ile|o|gio|e|i|io|gno"
    "|y|l|let|lio|ust|ustus|t|sto|tember|tembre|tiembre|ober|obre|ubre|ember|embre|iembre"
)
_MONTH = re.compile(f"(?:{'|'.join(f'({names})' for names in _MONTHS.split())})(?:{_MONTH_TAILS})?")
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*|(?<=[0-9])(st|nd|rd|th)\b|\b(of|de)\b")
_NUMERIC = re.compile(r"(\d{1,4})([-/.:]|[年년]) ?(\d{1,2})(?:\2|[月월]) ?(\d{1,4})[.日일]?", re.ASCII)
_HOUR_ALONE = re.compile(r"(.{8,}?)[\st]([0-9]{1,2}) ?([ap]m)?")


@lru_cache(maxsize=100_000)
def readings(day: str) -> dict[str, datetime]:
    """What a date, in lower case, means in each order in which it is valid. Most mean the same in all."""
    if found := _readings(day):
        return found
    if (alone := _HOUR_ALONE.fullmatch(day)) and int(alone[2]) <= (12 if alone[3] else 24):
        hours = int(alone[2]) % 12 + 12 * (alone[3] == "pm") if alone[3] else int(alone[2])
        days = _readings(alone[1]).items()
        return {order: date + timedelta(hours=hours * (date.year < 9999)) for order, date in days}
    return {}


def depends_on_order(day: str) -> bool:
    """Whether this is a date in digits that does not start with its full year."""
    return bool(re.match(r"(\D+ )?\d\d?[-/.] ?\d\d?[-/.]", day) and readings(day))


def is_stamp(text: str) -> bool:
    """Whether a cell is a date, with or without a clock time."""
    text = text.lower()
    for pattern, replacement in REWRITES:
        text = re.sub(pattern, replacement, text)
    return bool((parts := re.match(STAMP, text)) and readings(parts["day"]))


def is_clock(text: str) -> bool:
    """Whether a cell is a clock time. 10.15 is a number."""
    parts = re.fullmatch(CLOCK, text.lower())
    return bool(parts and (":" in text or parts["second"]) and int(parts["hour"]) <= 24)


def zone_in(names: Iterable[str]) -> str | None:
    """That of a column such as `Date Time, GMT-07:00`, as an offset; or of `Time (CET/CEST)`, as a place."""
    if not (found := next(filter(None, map(NAMED_ZONE.search, names)), None)):
        return None
    if found["pair"]:
        return next(filter(None, map(_SEASONAL.get, found["pair"].split("/"))), None)
    if found["place"]:
        return found["place"] if found["place"] in available_timezones() else None
    if found["short"]:
        return f"{ZONES[found['short'].lower()]:+03}:00"
    return f"{found['sign'].replace('−', '-')}{found['hours']:0>2}:{found['minutes'] or '00'}"


def valid_orders(days: Sequence[str]) -> list[str]:
    """The orders in which the most of these dates exist. No one writes a month first with dots."""
    counts = {order: sum(order in readings(day) for day in days) for order in ORDERS}
    best = [order for order, count in counts.items() if count == max(counts.values())]
    is_dotted = "dmy" in best and all("." in day for day in days)
    return [order for order in best if not (is_dotted and order == "mdy")]


def open_order(day: str, orders: Sequence[str]) -> InputError:
    possible = dict.fromkeys(date for order, date in readings(day).items() if order in orders)
    meanings = " or ".join(f"{date.day} {date:%B %Y}" for date in possible)
    flags = " or ".join(f"--time-format {order}" for order in orders)
    return InputError(
        f"the dates do not show the order of day and month: {day} may be {meanings}. Give {flags}."
    )


def checked_order(days: Sequence[str], order: str | None) -> str:
    """The feed's order, unless a date contradicts it. With none settled, the dates must leave no doubt."""
    if order:
        if wrong := [day for day in days if order not in readings(day)]:
            raise InputError(
                f"{wrong[0]} is no date in this feed's order, which is {order}. "
                "Correct the file, or give the right --time-format."
            )
        return order
    orders = valid_orders(days)
    for day in days:
        if len({readings(day).get(order) for order in orders} - {None}) > 1:
            raise open_order(day, [order for order in orders if order in readings(day)])
    return checked_order(days, orders[0])


def _readings(day: str) -> dict[str, datetime]:
    day = _FILLER.sub("", day).strip()
    if numeric := _NUMERIC.fullmatch(day):
        first, mark, second, third = numeric.groups()
        if len(first) == 4:
            return _in_every_order(first, second, third)
        fields = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
        return {order: date for order in ORDERS if mark != ":" and (date := _date(*fields[order]))}
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)|([12]\d{3})[-/](\d\d)", day, re.ASCII):
        return _in_every_order(*[*filter(None, compact.groups()), "1"][:3])
    words, numbers = re.findall(r"[^\W\d_]+", day), re.findall(r"[0-9]+", day)
    if len(words) != 1 or not (name := _MONTH.fullmatch(words[0])) or len(numbers) not in (1, 2):
        return {}
    if len(numbers[0]) == 4:
        return _in_every_order(numbers[0], str(name.lastindex), [*numbers, "1"][1])
    return _in_every_order(numbers[1], str(name.lastindex), numbers[0]) if numbers[1:] else {}


def _in_every_order(year: str, month: str, day: str) -> dict[str, datetime]:
    return dict.fromkeys(ORDERS, date) if (date := _date(year, month, day)) else {}


def _date(year: str, month: str, day: str) -> datetime | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return datetime(full_year, int(month), int(day))
    except ValueError:
        return None
