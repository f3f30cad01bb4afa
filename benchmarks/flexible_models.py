"""The CPU time that each flexible model takes for one window, and its memory on 100,000 rows.

python benchmarks/flexible_models.py [MODEL ...]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from changeforest import changeforest

import cpstream

MODELS = ["graphical_lasso", "var", "kde", "kernel", "random_forest", "gradient_boosting", "mlp"]
QUADRATIC = ["kde", "kernel"]  # done plainly, they would hold every pair of rows
WINDOW, LONG, COLUMNS = 8000, 100_000, 4


def series(n_rows):
    return (
        np.random.default_rng(0).normal(size=(n_rows, COLUMNS))
        + (np.arange(n_rows) * 3 // n_rows == 1)[:, None]
    )


def cpu_seconds(detect):
    detect(series(2000))  # compiles
    X, begin = series(WINDOW), time.process_time()
    detect(X)
    return time.process_time() - begin


def peak_gigabytes(model):
    """With a known number of breaks, a series is not cut into windows."""
    cpstream.detect(series(LONG), model=model, n_breaks=2)
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def main():
    peer = cpu_seconds(partial(changeforest, method="random_forest", segmentation_type="bs"))
    print(f"| model | CPU seconds, {WINDOW:,} × {COLUMNS} | over changeforest's | peak GB, {LONG:,} rows |")
    print("| --- | --- | --- | --- |")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for model in sys.argv[1:] or MODELS:
            seconds = cpu_seconds(partial(cpstream.detect, model=model))
            memory = f"{fresh.submit(peak_gigabytes, model).result():.2f}" if model in QUADRATIC else ""
            print(f"| {model} | {seconds:.1f} | {seconds / peer:.2f} | {memory} |", flush=True)


if __name__ == "__main__":
    main()
