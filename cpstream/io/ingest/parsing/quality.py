"""Columns that grade the readings beside them: which readings, and which of their codes are bad."""

import re
from collections.abc import Sequence

import polars as pl

from cpstream.io.ingest.notation import names

MOST_GRADES = 32
_OPC_WORDS = re.compile(r"(good|bad|uncertain).*")
_BAD = re.compile(
    r"(bad|schlecht|invalid|missing|reject|err|fault|no.?data|not.?conn|offline|.*fail|.*timeout).*"
)
_FAIR = re.compile(
    r"(good|gut|ok|pass|valid|uncertain|suspect|question|probably|not.?eval|estimat|substit).*"
)


def codes_in(cells: pl.Series) -> dict[str, str]:
    """Of each spelling, the commonest first. Numbers are spelt as integers."""
    counts = (
        cells.drop_nulls().cast(pl.String).alias("code").value_counts().sort("count", "code", descending=True)
    )
    return {text: code for text in counts["code"][: 4 * MOST_GRADES] if (code := as_code(text))}


def as_code(text: str) -> str:
    text = re.sub(r"(?<=\d)[.,]0+$|^\d+ \((.*)\)$", r"\1", text.strip().lower())  # or 192 (Good)
    return str(int(text, 16)) if re.fullmatch("0x[0-9a-f]{1,8}", text) else text


def bad_codes(name: str, codes: Sequence[str]) -> set[str] | None:
    """None if they are of no known scheme. The feed's commonest code comes first."""
    numbers = {code: int(code) for code in codes if re.fullmatch(r"-?[0-9]{1,10}", code)}
    grades, words, is_quality = set(numbers.values()), set(names.words(name)), names.is_quality(name)
    if all(map(_OPC_WORDS.fullmatch, codes)) or (is_quality and any(map(_BAD.fullmatch, codes))):
        return set(filter(_BAD.fullmatch, codes))
    if is_quality and all(map(_FAIR.fullmatch, codes)):
        return set()
    if words & {"valid", "validity"} and set(codes) <= {"0", "1", "true", "false", "yes", "no"}:
        return {"0", "false", "no"}
    if grades & {192, 216} and max(grades) < 256:  # OPC DA, whose two high bits are 00 for bad
        return {code for code, grade in numbers.items() if grade < 64}
    if 0 in grades and any(grade % 2**32 >> 28 == 8 for grade in grades):  # OPC UA: the highest bit
        return {code for code, grade in numbers.items() if grade % 2**32 >> 31}
    # QARTOD, Argo and WOCE agree on 4 and 9. On a plain scale of quality, 4 may be the best.
    is_graded = codes[0] == "1" or (grades & {1, 2} and not words & {"quality", "qual"} and 0 not in grades)
    if words & {"qartod", "agg"} or (
        is_quality and is_graded and grades & {4, 9} and grades <= {*range(6), 8, 9}
    ):
        return {"4", "9"}
    return None


def graded(flag: str, flags: Sequence[str], columns: Sequence[str]) -> list[str]:
    """The columns that a flag is named after, or else those on its side of the next flag."""
    others = [name for name in columns if name not in flags]
    stem, spelt = names.less_grade(flag), {name: "".join(names.words(name)) for name in others}
    for fits in (str.__eq__, str.startswith, lambda own, stem: stem.startswith(own)) if stem else ():
        if named := [name for name, own in spelt.items() if own and fits(own, stem)]:
            return named
    if len(flags) == 1:
        return others
    places = [-1, *map(columns.index, flags), len(columns)]
    place = flags.index(flag) + (places[-2] < len(columns) - 1 and places[1] <= 1)  # flags may lead
    return [] if stem else list(columns[places[place] + 1 : places[place + 1]])
