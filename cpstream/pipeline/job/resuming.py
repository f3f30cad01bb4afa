"""Save how far a backfill has read, so that one which is killed goes on from its last wave."""

from collections.abc import Sequence

from cpstream.io.sources.paged import Page
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.job.outcomes import Outcome
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.state import Index


def resumed(listing: Listing) -> Index | None:
    if not listing.checkpoint:
        return None
    return Index(
        **{name: frames.load(listing.feed.folder, file) for name, file in listing.checkpoint.files.items()}
    )


class Checkpoints:
    def __init__(self, listing: Listing) -> None:
        self._listing, self._n_unsaved, self._failed = listing, 0, set[str]()
        self._cursors = dict(listing.checkpoint.cursors if listing.checkpoint else {})

    def passed(self, index: Index, outcomes: Sequence[Outcome]) -> None:
        """After a wave. A source's cursor stays before the first page that failed."""
        for each in outcomes:
            listed = each.due.listed
            if each.problem:
                self._failed.add(listed.location)
            elif isinstance(listed, Page) and listed.cursor and listed.location not in self._failed:
                self._cursors[listed.source.name] = listed.cursor
        self._n_unsaved += sum(each.n_rows for each in outcomes)
        if self._n_unsaved < limits.CHECKPOINT_ROWS:
            return
        self._listing.progress.save_read(self._listing.feed.layout.to_json(), self._cursors, vars(index))
        self._n_unsaved = 0
