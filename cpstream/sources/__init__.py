"""Where feeds live. A source lists partitions and reads them: see base.py."""

from cpstream.core.options import FeedOptions, ReadOptions
from cpstream.sources.base import Listed, Offer, Source
from cpstream.sources.files import Files

__all__ = ["Listed", "Offer", "Source", "open_source", "still_exists"]

KINDS: list[type[Source]] = [Files]  # the first that claims an input has it; files take what is left


def open_source(given: str, reading: ReadOptions, options: FeedOptions) -> Source:
    return next(kind for kind in KINDS if kind.claims(given, reading))(given, reading, options)


def still_exists(location: str) -> bool:
    return next(kind for kind in KINDS if kind.claims(location, ReadOptions())).still_has(location)
