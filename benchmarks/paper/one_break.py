"""One break in a lasso regression: against a common λ, and with λ chosen from the data."""

from benchmarks.paper import designs, summary
from benchmarks.paper.fitting import LAMBDAS, REGRESSION, Series
from cpstream import models

SIZES = [0.5, 1, 5]
FIXED = {
    "in": {"method": "in"},
    "cf, 5 folds": {"method": "cf"},
    "cf, 10 folds": {"method": "cf", "folds": 10},
}
TUNED = ["in-ho", "in-cv", "cf-ho", "cf-cv", "recv"]
ONE_SPLIT = REGRESSION | {"n_breaks": 1, "search": "binseg"}


def replicate(seed):
    strength, data = designs.in_turn(designs.single_change, SIZES, seed)
    tuned = Series(data, models.Lasso(), **ONE_SPLIT)
    fixed = Series(data, models.Lasso(LAMBDAS, tolerance=1e-4), **ONE_SPLIT)
    found = [({"method": method}, tuned.breaks(method=method)) for method in TUNED]
    found += [
        ({"method": method, "size": size}, fixed.breaks(place, **settings))
        for method, settings in FIXED.items()
        for place, size in enumerate(LAMBDAS)
    ]
    for record, (row,) in found:
        yield record | {"design": "one break", "strength": strength, "distance": abs(row - designs.BREAK)}


def report(records, picture):
    figure, panels = summary.new_figure(1, 3, height=2.9, sharey=True)
    fixed = records.dropna(subset="size")
    for panel, (strength, own) in zip(panels, fixed.groupby("strength"), strict=False):
        means = own.pivot_table("distance", "size", "method")
        for method, style in zip(FIXED, ["o-", "o-", "s--"], strict=True):
            panel.semilogx(means[method], style, color=summary.colour(method), markersize=3, label=method)
        panel.set(title=f"b = {SIZES[strength]}", xlabel="λ")
        panel.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
        panel.minorticks_off()
    panels[0].set(ylabel="mean distance, rows", ylim=(0, None))
    panels[-1].legend(frameon=False)
    summary.save(figure, picture)
    return summary.distances(records[records["size"].isna()])
