"""The whole lasso search on the paper's second design, beside one LassoCV fit on the same rows.

python benchmarks/lasso.py
"""

import time

import numpy as np
from paper.designs import dgp2
from sklearn.linear_model import LassoCV

import cpstream

SERIES = 3
INDEPENDENT = {"model": "lasso", "min_size": 50, "split": "interleaved"}
TASKS = {
    "one `LassoCV(cv=5).fit`": lambda X, y: LassoCV(cv=5).fit(X, y),
    "`detect` with `n_breaks=3`": lambda X, y: cpstream.detect(X, y, n_breaks=3, **INDEPENDENT),
    "`detect` with the automatic penalty": lambda X, y: cpstream.detect(X, y, **INDEPENDENT),
    '`detect` with `n_breaks=3, search="op"`': lambda X, y: cpstream.detect(
        X, y, n_breaks=3, search="op", **INDEPENDENT
    ),
}


def cpu_seconds(task, X, y):
    begin = time.process_time()
    task(X, y)
    return time.process_time() - begin


def main():
    samples = [dgp2(np.random.default_rng(seed), se=0.5) for seed in range(SERIES)]
    times = np.array([[cpu_seconds(task, *sample) for sample in samples] for task in TASKS.values()])
    medians = np.median(times, axis=1)  # which leaves out the call that compiles
    print("| task | CPU seconds | ratio |\n| --- | --- | --- |")
    for name, seconds in zip(TASKS, medians, strict=True):
        print(f"| {name} | {seconds:.1f} | {seconds / medians[0]:.2f} |")


if __name__ == "__main__":
    main()
