"""Rerun the paper's experiments. Each prints its tables, and leaves its records and its plot in --out."""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.paper import acgh, bees, one_break, ridgeless, several_breaks, summary


class Experiment(NamedTuple):
    replicate: Callable  # gives the records of one replication of every design
    report: Callable  # draws the records, and gives their tables
    needs: str | None = None  # a file of real data
    replications: int = 100  # by default


EXPERIMENTS = {
    "ridgeless": Experiment(ridgeless.replicate, ridgeless.report),
    "one_break": Experiment(one_break.replicate, one_break.report),
    "dgp": Experiment(several_breaks.dgp, summary.report),
    "tuning": Experiment(several_breaks.tuning, summary.report),
    "heavy_tails": Experiment(several_breaks.heavy_tails, summary.report),
    "dependence": Experiment(several_breaks.dependence, summary.report),
    "buffers": Experiment(several_breaks.buffers, summary.report),
    "kde": Experiment(several_breaks.kde, summary.report),
    "classifiers": Experiment(several_breaks.classifiers, summary.report),
    "bees": Experiment(bees.replicate, bees.report, bees.TRACK, replications=1),
    "acgh": Experiment(acgh.replicate, acgh.report, acgh.LOCI, replications=5),
}


def main(arguments=None):
    options = parse(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.experiments:
        experiment, saved = EXPERIMENTS[name], options.out / f"{name}.csv"
        if experiment.needs and not (options.data or options.redraw):
            print(f"{name}: skipped, as it needs --data.", file=sys.stderr)
            continue
        if not options.redraw:
            run(experiment, options, saved)
        if saved.exists():
            records = pd.read_csv(saved)
            tables = experiment.report(records, options.out / f"paper-{name.replace('_', '-')}.png")
            print(f"## {name}, replications: {records.replication.nunique()}\n\n{tables}\n", flush=True)


def run(experiment, options, saved):
    """Save after each replication, so that a run that is stopped has a result, and can resume."""
    is_random = experiment.replications > 1
    count = options.replications if options.replications and is_random else experiment.replications
    records = pd.read_csv(saved).to_dict("records") if options.resume and saved.exists() else []
    begin = time.process_time()
    for seed in range(records[-1]["replication"] + 1 if records else 0, count):
        made = experiment.replicate(seed, options.data) if experiment.needs else experiment.replicate(seed)
        records += [{"replication": seed, **record} for record in made]
        pd.DataFrame(records).to_csv(draft := saved.with_suffix(".part"), index=False)
        draft.replace(saved)
        seconds = time.process_time() - begin
        print(f"{saved.stem}: {seed + 1} of {count}, in {seconds:.0f} CPU seconds", file=sys.stderr)


def parse(arguments):
    names = list(EXPERIMENTS)
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument("experiments", nargs="*", default=names, help=f"default: {' '.join(names)}")
    parser.add_argument("--replications", type=int, help="series per design; default: 100")
    parser.add_argument("--data", type=Path, help="the folder that holds bee/ and acgh/; see docs/paper.md")
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="default: build/paper")
    parser.add_argument("--resume", action="store_true", help="add to the saved records")
    parser.add_argument("--redraw", action="store_true", help="report on the saved records, and run nothing")
    options = parser.parse_args(arguments)
    if unknown := set(options.experiments) - set(names):
        parser.error(f"no experiment {min(unknown)!r}. The choices are: {', '.join(names)}.")
    if options.replications is not None and options.replications < 1:
        parser.error("--replications must be at least 1.")
    for name in options.experiments:
        if (file := EXPERIMENTS[name].needs) and options.data and not (options.data / file).exists():
            parser.error(f"{name} needs the file {options.data / file}. docs/paper.md describes it.")
    return options


if __name__ == "__main__":
    main()
