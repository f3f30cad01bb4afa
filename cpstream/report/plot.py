"""One picture of a feed."""

from matplotlib.figure import Figure

from cpstream.ingest import natural_key
from cpstream.pictures.panels import MAX_PANELS, POINTS, draw
from cpstream.report.content import scenes_of
from cpstream.report.page import facts
from cpstream.report.scenes import Limits
from cpstream.store.snapshot import Snapshot


def draw_feed(snapshot: Snapshot, title: str) -> Figure:
    """Of many series or columns, those with alarms. Of a cohort, its frequencies and its first samples."""
    points = POINTS * (3 if snapshot.layout.chromosome else 1)
    feed = scenes_of(snapshot, Limits(MAX_PANELS, MAX_PANELS, MAX_PANELS, 2 * MAX_PANELS * points, points))
    shown = [f"{len(feed.scenes)} of {feed.n_scenes:,} shown"] * (len(feed.scenes) < feed.n_scenes)
    scenes = sorted(feed.scenes, key=lambda scene: natural_key(scene.name))
    return draw(scenes, feed.axis, "  ·  ".join([title, *facts(snapshot), *shown]))
