"""What a cell's text is: a number, a time, a word or nothing. The patterns run in Python and in polars."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from cpstream.io.ingest.notation.dates import is_clock, is_stamp

Kind = Literal["number", "stamp", "clock", "text", "empty"]

NO_VALUE = ["", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "nil", r"\n"]
NO_VALUE += ["inf", "-inf", "+inf", "infinity", "-infinity", "-", "--", "---", "–", "—", ".", "?"]

PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GAP = "[ '’_\u00a0\u2009\u202f]"
_POWER = r"(?:[eEdD][+-]?[0-9]+)?"
_COMMA_GROUPS = rf"[1-9][0-9]{{0,2}}(?:,[0-9]{{2}})*(?:(?:,|{_GAP})[0-9]{{3}})+"
_POINT_GROUPS = rf"[1-9][0-9]{{0,2}}(?:(?:\.|{_GAP})[0-9]{{3}})+"
WITH_POINT = rf"(?:(?:{_COMMA_GROUPS}|[0-9]+)(?:\.[0-9]*)?|\.[0-9]+){_POWER}"
WITH_COMMA = rf"(?:(?:{_POINT_GROUPS}|[0-9]+)(?:,[0-9]*)?|,[0-9]+){_POWER}"

PREFIXED = "g|m|l|L|s|A|V|W|Wh|VA|var|Pa|bar|Hz|J|N|S|B|F|T|Ω|Ohm|ohm|mol|Sv|Bq|lx|rad"
_WHOLE = (
    "C|K|h|d|min|sec|deg|degC|degF|psi|atm|rpm|RPM|ppm|ppb|ppt|dB|dBm|dBA|NTU|PSU|lux|mph|kph|kt|ft|in|lb|lbs"
    "|gal|gpm|cfm|mmHg|inHg|bpm|Nm|KB|EUR|USD|[%‰°º℃℉€$£¥].{0,3}"
)
_DATA = r"[kKMGTP]i?(?:B|b|bit|[bB]ps)|[bB]ps|k|[KM] [a-z]{1,3}/[sm]"
UNIT = rf"(?:[nuµμmcdhkMG]?(?:{PREFIXED})|{_DATA}|{_WHOLE})[23²³]?(?:/\S{{1,6}})?"
# A sign may be typographic, come last, or be a pair of brackets. A unit follows, or a currency leads.
AMOUNT = (
    r"^(?P<open>\()?(?P<sign>[+−–-])?\s?(?P<currency>[€$£¥])?\s?(?P<late_sign>-)?"
    rf"(?P<digits>{WITH_POINT}|{WITH_COMMA})(?P<last_sign>-)?"
    rf"(?:\s?(?P<unit>{UNIT})|\s(?P<word>[^\s0-9()][^\s()]{{0,11}}))?(?P<close>\))?$"
)

_is_plain = re.compile(PLAIN).fullmatch
_is_failed_formula = re.compile(r"#[A-Z/0]+[!?]").fullmatch
_is_amount = re.compile(AMOUNT).match


@lru_cache(maxsize=4096)
def kind_of_cell(text: str) -> Kind:
    """Of a cell without spaces around it."""
    if _is_plain(text := unicodedata.normalize("NFKC", text)):
        return "number"
    if text.lower() in NO_VALUE or _is_failed_formula(text):
        return "empty"
    if len(text) > 64 or not re.search("[0-9]", text):
        return "text"
    if is_stamp(text):
        return "stamp"
    if is_clock(text):
        return "clock"
    return "number" if _is_amount(text) else "text"


def unit_of_cell(text: str) -> tuple[str, bool]:
    """What follows a number, and whether that is a known unit. Another word may be one too."""
    amount = _is_amount(unicodedata.normalize("NFKC", text))
    return (amount["unit"] or amount["word"] or "", not amount["word"]) if amount else ("", False)


def marks_of_cell(text: str) -> str:
    """The decimal marks with which a cell is a number. 1,234 is one with either."""
    return "".join(mark for mark, form in ((".", WITH_POINT), (",", WITH_COMMA)) if re.fullmatch(form, text))
