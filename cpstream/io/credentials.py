"""Keep secrets out of the state, of messages, and of a flow's parameters.

Only what is known to be harmless is shown: the place in a URL that parses, and text that reads as a path.
"""

import os
import re
from collections.abc import Sequence
from urllib.parse import unquote

from cpstream.core.errors import InputError

WITHHELD = "(not shown, as it may hold a secret)"

_FROM_ENVIRONMENT = re.compile(r"env:([A-Za-z_]\w*)")
_HOST = r"(?:[\w.%-]*|\[[\da-fA-F:.]+\])(?::\d*)?"
_SERVER = re.compile(
    r"(?P<scheme>(?:postgres(?:ql)?(?:\+\w+)?|https?|tcp|tls)://)(?:(?P<account>[^/?@\x00-\x1f]*)@)?"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[\w./%~+$:-]*)?)(?:\?(?P<query>\w+=[^\x00-\x1f]*))?"
)
_FILE = re.compile(r"(?:s3://[\w.-]+(?=/|$)|(?:sqlite|duckdb)://(?=/)|(?=[/~.]))(?P<path>.*)", re.DOTALL)
_SETTING = re.compile(
    r"""(^|[\s?&;,{"'])[\w.-]*(pass|pwd|secret|token|key|sig|credential|auth)[\w-]*["'\s]*[=:]""", re.I
)
_ACCOUNT = re.compile(r":/|@|:.*:|=.*=|^env:", re.DOTALL)
_NAMING = ("host", "hostaddr", "port", "dbname", "service")  # the parameters that tell servers apart
_HARMLESS = re.compile(
    r"user|passfile|options|\w*application_name|\w+_timeout|keepalives\w*|client_encoding|target_session_attrs"
    r"|ssl(mode|cert|key|rootcert|crl|negotiation)|gssencmode|channel_binding|load_balance_hosts"
)


class Revealed(str):
    """What a variable or a block holds. Messages give its `origin` in its place."""

    origin = ""

    @classmethod
    def of(cls, origin: str, value: str) -> "Revealed":
        found = cls(value.strip())
        found.origin = origin
        return found


def revealed(given: str) -> str:
    """`env:NAME` stands for the INPUT in that environment variable."""
    if not (named := _FROM_ENVIRONMENT.fullmatch(given)):
        return given
    if not (value := Revealed.of(given, os.environ.get(named[1], ""))):
        raise InputError(f"{given}: the environment variable {named[1]} is not set. Put the URL in it.")
    return value


def concealed(inputs: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Inputs that may be stored, and the environment that they then need."""
    hidden = {each: f"CPSTREAM_INPUT_{place}" for place, each in enumerate(inputs) if holds_secret(each)}
    return [f"env:{hidden[each]}" if each in hidden else each for each in inputs], {
        variable: each for each, variable in hidden.items()
    }


def holds_secret(given: str) -> bool:
    """Or may: a place that is neither a URL that parses nor a plain path."""
    if _parsed(given):
        return bool(_secrets(given))
    if re.fullmatch(r"env:[A-Za-z_]\w*|block:[\w-]+", given) or os.path.exists(given):
        return False
    if file := _FILE.fullmatch(given):
        return bool(_SETTING.search(file["path"]) or re.search("://.*@", file["path"]))
    return bool(_SETTING.search(given) or _ACCOUNT.search(re.sub(r"(^|/)[\w-]+=(?=[^\s;=]*/)", "/", given)))


def without_secrets(given: str) -> str:
    """A URL less its account and its parameters, and other text only if it is harmless."""
    if url := _parsed(given):
        naming = "&".join("=".join(pair) for pair in _parameters(url) if pair[0] in _NAMING)
        return url["scheme"] + url["place"].rstrip("/") + f"?{naming}" * bool(naming)
    return getattr(given, "origin", WITHHELD) if holds_secret(given) else given


def is_server(given: str) -> bool:
    return _parsed(given) is not None


def scrubbed(message: str, given: str) -> str:
    """A library's message, less the secrets of a URL that it may quote."""
    for secret in sorted(_secrets(given), key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", message)
    return message


def _parsed(given: str) -> re.Match[str] | None:
    """A bare / or ? in a password would make a part of it pass for the host, to be shown and looked up."""
    if not (url := _SERVER.fullmatch(given)):
        return None
    is_cut = not url["account"] and re.search(r":\d*(/.*)?$", url["place"]) and "@" in (url["query"] or "")
    is_odd = any(
        name in _NAMING and not re.fullmatch(r"[\w./%,:-]*", text) for name, text in _parameters(url)
    )
    return None if is_cut or is_odd or (given.startswith("http") and "#" in given) else url


def _parameters(url: re.Match[str]) -> list[tuple[str, str]]:
    return [pair.partition("=")[::2] for pair in (url["query"] or "").split("&") if pair]


def _secrets(given: str) -> set[str]:
    """After a secret with a bare &, even a parameter's name may be a part of it."""
    if not (url := _parsed(given)):
        return set()
    found: list[str] = []
    for name, text in _parameters(url):
        if name not in _NAMING and not (_HARMLESS.fullmatch(name) and not re.search("[;=]", text)):
            found += [name] * bool(found or not text) + [text, *re.split("[;= ]", text)]
    user, _, password = (url["account"] or "").partition(":")
    found += [password, user * given.startswith("http")]  # a token may stand as the user
    return {spelling for secret in found if secret for spelling in (secret, unquote(secret))}
