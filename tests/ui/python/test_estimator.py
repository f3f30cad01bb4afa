import inspect
import pickle

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cpstream import ChangepointDetector, detect
from cpstream.models import Lasso

X = np.random.default_rng(0).normal(size=(200, 2)) + 8 * (np.arange(200) >= 70)[:, None]


def test_has_the_settings_of_detect():
    settings = {name: each.default for name, each in inspect.signature(detect).parameters.items()}
    assert ChangepointDetector().get_params() == {
        name: settings[name] for name in settings.keys() - {"X", "y", "weights"}
    }


def test_survives_cloning_and_nested_parameters():
    assert clone(ChangepointDetector(Lasso([1, 2]), n_breaks=2)).model == Lasso([1, 2])
    assert clone(ChangepointDetector(Ridge()).set_params(model__alpha=3)).get_params()["model__alpha"] == 3


def test_survives_pickling_once_fitted():
    detector = pickle.loads(pickle.dumps(ChangepointDetector("mean").fit(X)))
    assert detector.breaks_.tolist() == detector.result_.break_table["break_row"].tolist() == [70]


def test_labels_the_rows_at_the_end_of_a_pipeline():
    labels = make_pipeline(StandardScaler(), ChangepointDetector("mean")).fit_predict(X)
    assert labels.tolist() == [0] * 70 + [1] * 130
