"""Where feeds live. A source lists partitions and reads them: see base.py."""

import os
import re
from collections.abc import Sequence

from cpstream.core.errors import InputError
from cpstream.core.options import FeedOptions, ReadOptions
from cpstream.io.credentials import WITHHELD, Revealed, holds_secret, is_server, revealed
from cpstream.io.sources.base import Held, Listed, Offer, Source
from cpstream.io.sources.delta import Delta
from cpstream.io.sources.files import Files
from cpstream.io.sources.prometheus import Prometheus
from cpstream.io.sources.sql import Sql

__all__ = [
    "Held",
    "Listed",
    "Offer",
    "Source",
    "check_flags",
    "open_source",
    "still_exists",
]

KINDS: list[type[Source]] = [Sql, Prometheus, Delta, Files]  # the first that claims an input has it
_DATABASE = "a database, as postgresql://HOST/NAME, sqlite:///PATH or duckdb:///PATH"
_FLAGS = {
    "table": (Sql, _DATABASE),
    "query": (Sql, _DATABASE),
    "promql": (Prometheus, "a server, as http://HOST:9090"),
}


def open_source(given: str, reading: ReadOptions, options: FeedOptions) -> Source:
    given = revealed(given)
    if fault := _fault(given):
        raise InputError(f"{getattr(given, 'origin', f'an INPUT {WITHHELD}')}: {fault}")
    return next(kind for kind in KINDS if kind.claims(given, reading))(given, reading, options)


def _fault(given: str) -> str | None:
    """Why an INPUT cannot be used, where the later message would quote what may be a secret."""
    if is_server(given) and given.startswith(("postgres", "http")):
        return None
    if re.match(r"(postgres[\w+]*|https?)://", given):
        return (
            "this is no valid URL. In its user, password and parameters, write @ as %40, / as %2F, ? as %3F "
            "and # as %23, and leave no space or quote after it."
        )
    if not holds_secret(given):
        root = os.path.dirname(re.split(r"[*?[]", given)[0]) if re.search(r"[*?[]", given) else given
        if not isinstance(given, Revealed) or "://" in given or os.path.exists(os.path.expanduser(root)):
            return None
    hints = {
        r"""["'`]""": "Take away the quotes around it.",
        "jdbc:": "Take away the jdbc: before it.",
        "env:": "After env:, give the name of a variable, and not its value.",
    }
    forms = "postgresql://USER:PASSWORD@HOST/NAME, sqlite:///PATH, duckdb:///PATH, s3://BUCKET/PREFIX or http(s)://HOST"
    hint = next(
        (text for start, text in hints.items() if re.match(start, given)), f"Give a path, or {forms}."
    )
    return f"no such file or folder, and no URL that is known. {hint}"


def check_flags(sources: Sequence[Source], asked: ReadOptions) -> None:
    for name, (kind, example) in _FLAGS.items():
        if getattr(asked, name) and not any(isinstance(source, kind) for source in sources):
            raise InputError(f"--{name} needs an INPUT that is {example}.")


def still_exists(location: str) -> bool:
    kinds = (kind for kind in KINDS if kind is not Delta)  # its partitions are files
    return next(kind for kind in kinds if kind.claims(location, ReadOptions())).still_has(location)
