"""What a run's partitions bring that their feed has not had: other columns, and keys much like known ones."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from cpstream.io.ingest import natural_key
from cpstream.io.ingest.messages import listed
from cpstream.pipeline.job.messages import Warn
from cpstream.pipeline.job.outcomes import Outcome
from cpstream.pipeline.store.state import Manifest

_REMEMBERED = 50  # sets of columns, since the files of different sensors may take turns


def column_sets(manifest: Manifest | None, outcomes: Sequence[Outcome], warn: Warn) -> list[list[str]]:
    """Those that the feed has had, the newest last. Each that is new is told against the one before."""
    known = [set(names) for names in manifest.column_sets or [[*manifest.layout.values]]] if manifest else []
    for outcome in sorted((each for each in outcomes if each.columns), key=lambda each: each.last or 0):
        own = set(outcome.columns)
        if own in known:
            known.remove(own)
        elif known:
            gone, new = (
                listed(sorted(each, key=natural_key), 5) for each in (known[-1] - own, own - known[-1])
            )
            changes = [f"lacks {gone}"] * bool(gone) + [f"adds {new}"] * bool(new)
            warn(
                f"{outcome.due.listed.location}: of the value columns before it, it {' and '.join(changes)}."
                + " A column that was renamed starts anew: give it its old name to join the two."
                * bool(gone and new)
            )
        known = [*known[1 - _REMEMBERED :], own]
    return [sorted(names) for names in known]


def alike_series(old: pl.Series, now: pl.Series) -> Iterator[str]:
    """Case, spaces and padding zeros may tell sensors apart, so such series are named and not merged."""
    if now.is_in(old.implode()).all():
        return
    known, groups = set(old), dict[str, list[str]]()
    for name in now.sort():
        folded = re.sub(r"\s|(?<![\d.,])0+(?=\d)|(?<=\d)[.,]0+(?=/|$)", "", name.casefold())
        groups.setdefault(folded, []).append(name)
    for names in (names for names in groups.values() if names[1:] and not known.issuperset(names)):
        yield (
            f"{' and '.join(map(repr, names[:4]))} are different series. "
            "If they are one, spell the key alike in the feed."
        )
