"""Names of columns: how they are tidied and matched, and what they say of their content."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from cpstream.io.ingest.notation.dates import NAMED_ZONE

_TIME = (
    "time|timestamp|datetime|date|ts|epoch|unix|unixtime|utc|zeit|zeitstempel|datum|uhrzeit|fecha|hora"
    "|heure|horodatage|tijd|tid|время|дата|时间|時間|日期|日時|시간|yyyymmdd(hh(mm(ss)?)?)?"
)
_QUALIFIER = "stamp|local|gmt|iso|ms|us|ns|s|sec|secs|seconds|millis|min|minutes|h|hours|days|elapsed|index"
_COUNTER = (
    r"#|no\.?|nr\.?|n°|index|idx|rn|rec|record|row|line|seq|sequence|counter|scan|level 0|unnamed: 0(\.\d)?"
    r"|index level \d+|(row|record|line|sample|scan|seq) ?(no\.?|nr|num|number|index|id|#)"
)
_KEY = "sensor|device|station|site|machine|host|node|logger|meter|channel|tag|asset|series|sample|probe"
_FLAG = "q?flags?|flg|qc|qa|qaqc|qf|qcflag|quality|qual|qartod|valid|validity|qualität(sniveau)?|qn"
HOUR = ("hour", "hr", "hh", "stunde")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def tidy(names: Iterable[str]) -> list[str]:
    """Distinct names without stray spaces. A first column with no name is an index, as pandas writes it."""
    tidied: dict[str, None] = {}
    for place, name in enumerate(names, 1):
        name = " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split())
        if name == "*" or (name.startswith("^") and name.endswith("$")):  # polars takes these for patterns
            name = f"({name})"
        base = name = name.removeprefix("__") or ("index" if place == 1 else f"column_{place}")
        copy = 1
        while name in tidied or name.startswith("__"):
            name = f"{base.lstrip('_')}_{(copy := copy + 1)}"
        tidied[name] = None
    return list(tidied)


def numbered(width: int) -> list[str]:
    return [f"column_{place}" for place in range(1, width + 1)]


def is_unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"column_\d+|index|Unnamed: 0|0", name))


def is_numbered(name: str) -> bool:
    return bool(re.fullmatch(r"column_\d+", name))


@lru_cache(maxsize=256)
def match(wanted: tuple[str, ...], columns: tuple[str, ...], short: tuple[str, ...] = ()) -> dict[str, str]:
    """For each wanted name that a column has, that column: spelt the same, or but for case, spaces and zone.

    A name in `short` may also leave out the unit, as `Temp` does for `Temp, °C`.
    """
    found = {name: name for name in set(wanted) & set(columns)}
    for fold, names in ((_folded, wanted), (_without_zone, wanted), (_without_unit, short)):
        taken = set(found.values())
        free: dict[str, list[str]] = {}
        for column in columns:
            if column not in taken:
                free.setdefault(fold(column), []).append(column)
        for name in names:
            key = _folded(name) if fold is _without_unit else fold(name)
            if name not in found and len(free.get(key, [])) == 1:
                found[name] = free.pop(key)[0]
    return found


def rejoined(pieces: Sequence[str], columns: Sequence[str]) -> tuple[str, ...]:
    """Names from a list that was cut at every comma, also at those within a name."""
    known, names, start = {_folded(column) for column in columns if "," in column}, [], 0
    while start < len(pieces):
        stops = range(min(start + 8, len(pieces)), start, -1)
        stop = next((stop for stop in stops if _folded(",".join(pieces[start:stop])) in known), start + 1)
        names.append(",".join(pieces[start:stop]))
        start = stop
    return tuple(dict.fromkeys(tidy([name])[0] for name in names))


def words(name: str) -> list[str]:
    """Of the name less its unit: `eventTime (ms)` has `event` and `time`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _before_unit(name)).casefold())


def is_time(name: str) -> bool:
    """`Time (s)` or `timestamp_ms`, but not `response_time`."""
    parts = [word for word in words(name) if not re.fullmatch(_QUALIFIER, word)]
    return bool(parts) and all(re.fullmatch(_TIME, word) for word in parts)


def mentions_time(name: str) -> bool:
    return any(re.fullmatch(_TIME, word) for word in words(name)) or words(name)[1:][-1:] == ["at"]


def may_be_axis(name: str) -> bool:
    """Whether numbers under this name are times if they rise. T is a temperature."""
    first, *rest = words(name) or [""]
    if [first, *rest] == ["x", "value"]:  # LabVIEW's
        return True
    is_likely = first in ("elapsed", "seconds", "millis", "year") or (first == "t" and name[0] == "t")
    return is_likely and all(re.fullmatch(_QUALIFIER, word) for word in rest)


def is_counter(name: str) -> bool:
    is_gas = name == "NO"
    return not is_gas and bool(re.fullmatch(_COUNTER, name.casefold().replace("_", " ").strip()))


def is_identifier(name: str) -> bool:
    return bool({"id", "serial", "uid"} & set(words(name)[-1:])) or words(name) == ["serial", "number"]


def is_key(name: str) -> bool:
    return is_identifier(name) or bool(re.fullmatch(rf"({_KEY})( name| no| number)?", " ".join(words(name))))


def is_flag(name: str) -> bool:
    """A grade of the readings, or the code of a machine's state."""
    return is_quality(name) or bool(
        re.search(r"\b(fault|error|status) (code|flags?)( \d+)?$", " ".join(words(name)))
    )


def is_quality(name: str) -> bool:
    """`Temp_QC` or `quality`, but not `air quality` or `fault flag`."""
    parts = [word for word in words(name) if not word.isdigit() and word not in ("code", "agg")]
    is_measured = bool({"air", "signal", "link", "water", "sleep", "power", "fix", "index"} & set(parts))
    marks = {*parts[:1], *parts[-1:]} - ({"quality", "qual"} if is_measured else set())
    is_state = bool({"fault", "error", "status", "alarm", "anomaly", "failure"} & set(parts[-2:-1]))
    return bool({"qartod", "qc"} & set(parts)) or (
        not is_state and any(re.fullmatch(_FLAG, word) for word in marks)
    )


def may_grade(name: str) -> bool:
    """A `status` does if its codes are OPC's."""
    return is_flag(name) or "status" in words(name)[-2:] or words(name)[-1:] in (["flag"], ["q"])


def less_grade(name: str) -> str:
    """What a flag is named after, in one word. A number alone only tells copies apart."""
    stem = "".join(word for word in words(name) if not re.fullmatch(f"{_FLAG}|status|code|agg|q", word))
    return "" if stem.isdigit() else stem


def first_named(columns: Iterable[str], *choices: str) -> str | None:
    """The column with the earliest of these names, whatever its case, spaces and unit."""
    by_name = {"".join(words(column)): column for column in reversed(list(columns))}
    return next((by_name[choice] for choice in choices if choice in by_name), None)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).casefold())


def _before_unit(name: str) -> str:
    return re.split(r"(?<=.)[,(\[]", name)[0]


def _without_zone(name: str) -> str:
    return _folded(NAMED_ZONE.sub("zone", name) if mentions_time(name) else name)


def _without_unit(name: str) -> str:
    return _folded(_before_unit(name))
