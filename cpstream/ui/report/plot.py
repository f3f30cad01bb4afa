"""One picture of a feed."""

from matplotlib.figure import Figure

from cpstream.io.ingest import natural_key
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.pictures.panels import MAX_PANELS, POINTS, draw
from cpstream.ui.report.content import scenes_of
from cpstream.ui.report.events import ranked_events
from cpstream.ui.report.page import facts
from cpstream.ui.report.scenes import Limits


def draw_feed(snapshot: Snapshot, title: str) -> Figure:
    """Of many series or columns, those with alarms. Of a cohort, its frequencies and its first samples."""
    points = POINTS * (3 if snapshot.layout.chromosome else 1)
    limits = Limits(MAX_PANELS, MAX_PANELS, MAX_PANELS, 2 * MAX_PANELS * points, points)
    feed = scenes_of(snapshot, ranked_events(snapshot), limits)
    shown = [f"{len(feed.scenes)} of {feed.n_scenes:,} shown"] * (len(feed.scenes) < feed.n_scenes)
    scenes = sorted(feed.scenes, key=lambda scene: natural_key(scene.name))
    return draw(scenes, feed.axis, "  ·  ".join([title, *facts(snapshot), *shown]))
