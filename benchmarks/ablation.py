"""Switch off each rule of the default in turn, and measure what it pays.

python benchmarks/ablation.py [RULE[=VALUE] ...] [--series 60] [--seed 0] [--data DATA]

The rules are those of families/rules.py. With a value, the constant takes that instead.
DATA is the folder that labelled.py reads.
"""

import argparse
import inspect
import re
from pathlib import Path

import labelled
import numpy as np
from simulated import AWKWARD, CHANGES, CROWDED, NOISES, breaks_every, f1, print_table, raised

from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.models.families import rules
from cpstream.engine.segment.stage import segment
from cpstream.models import Auto

SHORT, LONG = 200, 2000
OFF = dict(re.findall(r"^ +(\w+): float = .*\[(\w+)\]$", inspect.getsource(rules), re.MULTILINE))


def variant(**constants):
    def own(kind):
        return kind(**{name: constants.pop(name) for name in kind._fields if name in constants})

    model = type("Variant", (Auto,), {"cleaning": own(rules.Cleaning), "rules": own(rules.Rules)})
    if constants:
        raise SystemExit(f"no rule {', '.join(constants)}. The rules are: {', '.join(OFF)}.")
    return model()


def cases(seed, n_series):
    """Series with their true breaks, by name and length. Every variant gets the same ones."""
    rng, drawn = np.random.default_rng(seed), {}
    for n_rows in SHORT, LONG:
        for name, noise in (NOISES | AWKWARD).items():
            if name != "working day":  # cycles are removed before these rules apply
                drawn[name, n_rows] = [(noise(rng, n_rows), []) for _ in range(n_series)]
        for name, change in (CHANGES | CROWDED).items():
            gap = 50 if name in CROWDED else 400
            truths = [
                breaks_every(rng, n_rows, gap)
                if gap < n_rows
                else rng.integers(n_rows // 3, 2 * n_rows // 3, 1)
                for _ in range(n_series if n_rows == SHORT else n_series // 3)
            ]
            drawn[name, n_rows] = [(change(rng, raised(n_rows, truth)), truth) for truth in truths]
    return drawn


def scores(model, drawn):
    """Mean F1, which for noise is the share of series with no break."""
    settings = Settings()
    return {
        (name, n_rows): np.mean(
            [
                f1(truth, segment(Sample(X), model, settings).rows, 5 if name in CROWDED else 25)
                for X, truth in series
            ]
        )
        for (name, n_rows), series in drawn.items()
    }


def line(label, model, found, usual, data):
    def mean(names, n_rows):
        return np.mean([found[name, n_rows] for name in names if (name, n_rows) in found])

    cells = [f"{1 - mean(NOISES | AWKWARD, n_rows):.1%}" for n_rows in (SHORT, LONG)]
    cells += [f"{mean(CHANGES | CROWDED, n_rows):.3f}" for n_rows in (SHORT, LONG)]
    for suite in (labelled.skab, labelled.tcpd) if data else ():
        cells += [figure for *_, figure in suite(data / suite.__name__, model)]
    name, n_rows = case = min(found, key=lambda case: found[case] - usual[case])
    moved = f"F1 {usual[case]:.2f} to {found[case]:.2f}"
    moved = moved if name in CHANGES | CROWDED else f"{1 - usual[case]:.0%} to {1 - found[case]:.0%} alarmed"
    return [label, *cells, f"{name}; {n_rows:,} rows: {moved}" if found[case] < usual[case] else ""]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rules", nargs="*", default=list(OFF))
    parser.add_argument("--series", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path)
    given = parser.parse_args()
    drawn = cases(given.seed, given.series)
    usual = scores(Auto(), drawn)

    def lines():
        yield line("nothing", Auto(), usual, usual, given.data)
        for rule in given.rules:
            name, _, value = rule.partition("=")
            model = variant(**{name: float(value or OFF.get(name, 0))})
            yield line(f"`{rule}`", model, scores(model, drawn), usual, given.data)

    heads = [
        "without",
        *(f"{what}, {n_rows:,} rows" for what in ("alarmed", "F1") for n_rows in (SHORT, LONG)),
    ]
    print_table([*heads, *["SKAB", "TCPD F1", "TCPD cover"] * bool(given.data), "hurt most"], lines())


if __name__ == "__main__":
    main()
