"""Keep the secrets in an INPUT's URL out of the state, of messages, and of a flow's parameters."""

import os
import re
from collections.abc import Sequence
from urllib.parse import unquote

from cpstream.core.errors import InputError

_FROM_ENVIRONMENT = re.compile(r"env:([A-Za-z_]\w*)")
_URL = re.compile(r"([A-Za-z][\w+.-]*://)(?:([^/?]*)@)?([^?]*)\??(.*)", re.DOTALL)
_FILE_SCHEMES = ("s3://", "sqlite://", "duckdb://")  # these have no secrets, and any character in a path
_NAMING = ("host", "hostaddr", "port", "dbname", "service")  # the parameters that tell servers apart


def revealed(given: str) -> str:
    """`env:NAME` stands for the INPUT in that environment variable."""
    if not (named := _FROM_ENVIRONMENT.fullmatch(given)):
        return given
    if not (value := os.environ.get(named[1], "").strip()):
        raise InputError(f"{given}: the environment variable {named[1]} is not set. Put the URL in it.")
    return value


def concealed(inputs: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Inputs that may be stored, and the environment that they then need."""
    hidden = {each: f"CPSTREAM_INPUT_{place}" for place, each in enumerate(inputs) if _secrets(each)}
    return [f"env:{hidden[each]}" if each in hidden else each for each in inputs], {
        variable: each for each, variable in hidden.items()
    }


def without_secrets(given: str) -> str:
    """A URL less its account, and less any parameter that could be a secret."""
    if not (parts := _parts(given)):
        return given
    scheme, _, place, query = parts
    naming = "&".join(pair for pair in query.split("&") if pair.partition("=")[0] in _NAMING)
    return scheme + place.rstrip("/") + f"?{naming}" * bool(naming)


def scrubbed(message: str, given: str) -> str:
    """A library's message, less the secrets of a URL that it may quote."""
    for secret in sorted(_secrets(given), key=len, reverse=True):
        message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
    return message


def _parts(given: str) -> tuple[str, str, str, str] | None:
    if given.startswith(_FILE_SCHEMES) or not (url := _URL.fullmatch(given)):
        return None
    scheme, account, place, query = url.groups("")
    # A bare / or ? in a password would make a part of it pass for the host, to be shown and looked up.
    is_cut = "@" in query and not re.fullmatch(r"(\[.*\]|[^:/]*)(:\d+)?(/.*)?", place) and "," not in place
    if "@" in account or "@" in place or is_cut or re.search(r"(^|&)[^=&]*@", query):
        raise InputError(f"{scheme}…: in a URL's user and password, write @ as %40, / as %2F and ? as %3F.")
    return scheme, account, place, query


def _secrets(given: str) -> set[str]:
    if not (parts := _parts(given)):
        return set()
    _, account, _, query = parts
    pairs = (pair.partition("=") for pair in query.split("&"))
    found = [value for name, _, value in pairs if name not in _NAMING]
    user, _, password = account.partition(":")
    found.append(password or user * given.startswith("http"))  # a token may stand as the user
    return {spelling for secret in found if secret for spelling in (secret, unquote(secret))}
