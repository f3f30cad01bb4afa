"""One break in a lasso regression: against a common λ, and with λ chosen from the data."""

from functools import partial

from benchmarks.paper import designs, summary
from benchmarks.paper.fitting import REGRESSION, GridPoint, sharing
from cpstream import detect, models

LAMBDAS = [16, 11, 8, 5.5, 4, 2.8, 2, 1.4, 1]
FIXED = {
    "in": {"method": "in"},
    "cf, 5 folds": {"method": "cf"},
    "cf, 10 folds": {"method": "cf", "folds": 10},
}
TUNED = ["in-ho", "in-cv", "cf-ho", "cf-cv", "recv"]
ONE_SPLIT = REGRESSION | {"n_breaks": 1, "search": "binseg"}


def replicate(seed):
    for b in 0.5, 1, 5:
        run = partial(detect, *designs.single_change(designs.generator(seed, b), b), **ONE_SPLIT)
        lasso, path = sharing(models.Lasso), sharing(models.Lasso, lambdas=LAMBDAS, tolerance=1e-4)
        trials = [({"method": method}, {"model": lasso, "method": method}) for method in TUNED]
        trials += [
            ({"method": method, "size": size}, settings | {"model": GridPoint(path, place)})
            for method, settings in FIXED.items()
            for place, size in enumerate(LAMBDAS)
        ]
        for record, settings in trials:
            yield record | {"design": f"b = {b}", "distance": abs(run(**settings).breaks[0] - designs.BREAK)}


def report(records, picture):
    figure, panels = summary.new_figure(1, 3, height=2.9, sharey=True)
    fixed = records.dropna(subset="size")
    for panel, (design, own) in zip(panels, fixed.groupby("design"), strict=True):
        means = own.pivot_table("distance", "size", "method")
        for method, style in zip(FIXED, ["o-", "o-", "s--"], strict=True):
            panel.semilogx(means[method], style, color=summary.colour(method), markersize=3, label=method)
        panel.set(title=design, xlabel="λ")
        panel.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
        panel.minorticks_off()
    panels[0].set(ylabel="mean distance from the break, rows", ylim=(0, None))
    panels[-1].legend(frameon=False)
    summary.save(figure, picture)
    return summary.distances(records[records["size"].isna()])
