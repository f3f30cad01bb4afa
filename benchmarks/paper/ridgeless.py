"""The paper's opening figure: the total loss against the place of a break, for fits that overfit."""

from benchmarks.paper import designs, summary
from cpstream import loss

ROWS = range(50, 451, 10)
METHODS = {"lasso": ["in-cv", "recv"], "ridgeless": ["in", "cf"]}


def replicate(seed):
    rng = designs.generator(seed)
    for model, (X, y) in ("lasso", designs.single_change(rng, 5)), ("ridgeless", designs.benign(rng)):
        for method in METHODS[model]:
            settings = {"model": model, "method": method, "split": "interleaved"}
            for row in ROWS:
                total = loss(X[:row], y[:row], **settings) + loss(X[row:], y[row:], **settings)
                yield {"design": model, "method": method, "row": row, "loss": total}


def report(records, picture):
    figure, panels = summary.new_figure(1, 2, height=2.9)
    for panel, (model, methods) in zip(panels, METHODS.items(), strict=True):
        for method in methods:
            own = records[(records.design == model) & (records.method == method)]
            curves = own.pivot_table("loss", "row", "replication")
            panel.plot(curves, color=summary.colour(method), linewidth=0.6, alpha=0.3)
            panel.plot(curves.mean(axis=1), color=summary.colour(method), linewidth=2, label=method)
        panel.axvline(designs.BREAK, color="black", linestyle=":")
        panel.set(title=model, xlabel="row of the break", ylabel="total loss")
        panel.legend(frameon=False)
    summary.save(figure, picture)
    best = records.loc[records.groupby(["design", "method", "replication"]).loss.idxmin()]
    is_in_sample = best.method.str.startswith("in").map({True: "in-sample", False: "cross-fitted"})
    return summary.distances(best.assign(method=is_in_sample, distance=abs(best.row - designs.BREAK)))
