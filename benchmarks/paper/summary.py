"""Distances between sets of breaks, and the tables and plots that the experiments share."""

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

IN_SAMPLE, CROSS_FITTED = "#d1791c", "#1f6fb2"
GROSS = 50  # rows: a break that is further off than the shortest segment was missed


def farthest(breaks, others):
    """How far the loneliest of `breaks` is from the nearest of `others`."""
    return int(abs(np.subtract.outer(breaks, others)).min(axis=1).max())


def hausdorff(breaks, others):
    return max(farthest(breaks, others), farthest(others, breaks))


def report(records, picture):
    """Records with a distance knew the number of breaks. The others have the number that was found."""
    placed = records.dropna(subset="distance")
    draw_distances(placed, picture)
    tables = [distances(placed), _by_strength(placed), _misses(placed)]
    if "found" in records:
        tables.append(table(records.dropna(subset="found"), "found", _counts))
    return "\n\n".join(tables)


def distances(records):
    """Each method's distances; then their excess over those of the first `recv`, on the same series."""
    own = table(records, "distance", lambda d: f"{with_error(d)} ({d.median():.0f})")
    base = next((method for method in records.method.unique() if method.startswith("recv")), None)
    return own if base is None else f"{own}\n\n{table(less(records, base), 'distance', with_error)}"


def less(records, base):
    """The other methods' records, with the distance of `base` on the same series taken off."""
    is_base, series = records.method == base, ["design", "replication"]
    pairs = records[~is_base].merge(records[is_base], on=series, suffixes=("", "_base"))
    return pairs.assign(method=pairs.method + f" − {base}", distance=pairs.distance - pairs.distance_base)


def with_error(values):
    return f"{values.mean():.1f} ± {values.sem():.1f}"


def _by_strength(records):
    records = records.assign(design=records.design + ", strength " + (records.strength + 1).astype(str))
    return distances(records.sort_values("design", kind="stable"))


def _misses(records):
    """Whether the search is to blame for a gross miss, or the loss."""
    records = records.dropna(subset="excess")
    excess = records.excess.where(records.distance > GROSS)
    return table(
        records.assign(excess=excess),
        "excess",
        lambda e: f"{e.count()} misses, {(e < 0).sum()} with less loss than the true breaks",
    )


def _counts(found):
    return f"{(found < 3).sum()} / **{(found == 3).sum()}** / {(found > 3).sum()}"


def table(records, value, cell):
    """A row per method and a column per design."""
    cells = records.groupby(["method", "design"])[value].agg(cell).unstack()
    return markdown(cells.loc[records.method.unique(), records.design.unique()].reset_index())


def markdown(frame):
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def draw_distances(records, picture):
    """A box per method. Dots are single series, the darker the stronger their change."""
    methods, designs = records.method.unique(), records.design.unique()
    figure, panels = new_figure(1, len(designs), height=1.1 + 0.32 * len(methods), sharey=True)
    for panel, design in zip(panels, designs, strict=True):
        for place, method in enumerate(methods):
            own = records[(records.design == design) & (records.method == method)]
            strength = (own.strength + 1) / (records.strength.max() + 1)
            panel.boxplot(
                own.distance,
                positions=[place],
                widths=0.7,
                orientation="horizontal",
                showfliers=False,
                medianprops={"color": "black", "linewidth": 2},
            )
            lanes = place + 0.5 * (strength - strength.mean())
            panel.scatter(own.distance, lanes, 10, colour(method), alpha=0.2 + 0.8 * strength, linewidths=0)
        panel.set_xscale("symlog", linthresh=1, linscale=0.5)
        panel.set_xticks([0, 1, 10, 100, 1000], ["0", "1", "10", "100", "1000"])
        panel.set(title=design, xlabel="Hausdorff distance, rows", xlim=(-0.3, 1000))
    panels[0].set_yticks(range(len(methods)), methods)
    panels[0].invert_yaxis()
    save(figure, picture)


def colour(method):
    return IN_SAMPLE if method.startswith("in") else CROSS_FITTED


def new_figure(n_rows, n_columns, height, **shared):
    figure = Figure((9, height), dpi=90, layout="constrained")
    panels = figure.subplots(n_rows, n_columns, squeeze=False, **shared).ravel()
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save(figure, picture):
    """With a palette, which makes the file a third of the size."""
    figure.savefig(picture)
    Image.open(picture).convert("RGB").quantize(128).save(picture, optimize=True)
