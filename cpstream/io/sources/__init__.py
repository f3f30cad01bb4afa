"""Where feeds live. A source lists partitions and reads them: see base.py."""

from collections.abc import Sequence

from cpstream.core.errors import InputError
from cpstream.core.options import FeedOptions, ReadOptions
from cpstream.io.sources.base import Held, Listed, Offer, Source
from cpstream.io.sources.credentials import concealed, revealed, without_secrets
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
    "concealed",
    "open_source",
    "still_exists",
    "without_secrets",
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
    kind = next(kind for kind in KINDS if kind.claims(given, reading))
    if kind is Files and "://" in given and not given.startswith("s3://"):
        known = "s3://, postgresql://, sqlite://, duckdb:// or http(s)://"
        raise InputError(f"{without_secrets(given)}: give a local path, or a URL that starts with {known}.")
    return kind(given, reading, options)


def check_flags(sources: Sequence[Source], asked: ReadOptions) -> None:
    for name, (kind, example) in _FLAGS.items():
        if getattr(asked, name) and not any(isinstance(source, kind) for source in sources):
            raise InputError(f"--{name} needs an INPUT that is {example}.")


def still_exists(location: str) -> bool:
    kinds = (kind for kind in KINDS if kind is not Delta)  # its partitions are files
    return next(kind for kind in kinds if kind.claims(location, ReadOptions())).still_has(location)
