"""The paper's settings, and models whose fits serve every method that runs on one series."""

from functools import cache

from cpstream.models import Model, Scorer

PAPER = {"min_size": 50, "split": "interleaved"}
REGRESSION = PAPER | {"prewhiten": False, "coverage": 0.65}  # the authors' 0.8 takes three times as long


def sharing(kind, **settings):
    """A model of this class that remembers its fits. The results are the same, only sooner."""
    scorers = {}

    class Sharing(kind):
        def bind(self, sample, random_state=0):
            key = hash(sample.X.tobytes()), random_state
            if key not in scorers:
                scorers[key] = scorer = super().bind(sample, random_state)
                scorer.score_rows, scorer.with_folds = (
                    _remembered(scorer.score_rows),
                    cache(scorer.with_folds),
                )
            return scorers[key]

    return Sharing(**settings)


def _remembered(score_rows):
    known = {}

    def remembered(train, test):
        key = train.tobytes(), test.tobytes()
        if key not in known:
            known[key] = score_rows(train, test)
        return known[key].copy()

    return remembered


class GridPoint(Model):
    """A regression at one place in its grid. The fit is still warmed by the places before it."""

    name, needs_response = "grid point", True

    def __init__(self, model, place):
        self.model, self.place = model, place

    def bind(self, sample, random_state=0):
        path, place = self.model.bind(sample, random_state), self.place

        class Point(Scorer):
            costly = True

            def score_rows(self, train, test):
                return path.score_rows(train, test)[:, [place]]

        return Point()
