"""Users' scikit-learn estimators, against scikit-learn itself."""

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from scipy.special import expit, softmax
from sklearn.base import clone
from sklearn.decomposition import NMF, PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.multiclass import OutputCodeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, SVR

from lightning_modules.errors import ModelError
from lightning_modules.settings import TrainSettings
from lightning_modules.training import build, check, dump_weights, load_weights
from lightning_modules.user import UserSettings
from tests.lightning_modules.conftest import Planted


def wrap(named, data, train=None, **arguments):
    settings = UserSettings(kind="own.py:model", **arguments)
    return build(settings, TrainSettings(**train or {}), data.shape, user_class=named)


def riemannian(estimator="scm"):
    return make_pipeline(Covariances(estimator), MDM())


def probabilities(model, x):
    return model.predict_proba(x)


@pytest.mark.parametrize(
    ("named", "arguments", "reference", "data", "answer"),
    [
        (
            RandomForestClassifier,
            {"n_estimators": 3, "random_state": 0},
            RandomForestClassifier(3, random_state=0),
            ("vector", 3),
            probabilities,
        ),
        (
            riemannian,
            {"estimator": "oas", "mdm__metric": "logeuclid"},
            make_pipeline(Covariances("oas"), MDM("logeuclid")),
            ("signal", 2),
            probabilities,
        ),
        (
            make_pipeline(StandardScaler(), SVC()),
            {"svc__C": 0.1},
            make_pipeline(StandardScaler(), SVC(C=0.1)),
            ("vector", 2),
            lambda model, x: expit(model.decision_function(x)[:, None] * [-1, 1]),
        ),
        (
            RidgeClassifier,
            {},
            RidgeClassifier(),
            ("vector", 3),
            lambda model, x: softmax(model.decision_function(x), 1),
        ),
        (
            OutputCodeClassifier(RidgeClassifier(), random_state=0),
            {},
            OutputCodeClassifier(RidgeClassifier(), random_state=0),
            ("vector", 3),
            lambda model, x: np.eye(3)[model.predict(x)],
        ),
        (SVR, {"C": 20}, SVR(C=20), ("vector", 1, "regress"), lambda model, x: model.predict(x)[:, None]),
    ],
)
def test_it_predicts_as_scikit_learn_does_and_is_stored_without_pickle(named, arguments, reference, data, answer):
    data = Planted(*data)
    module, loaded = wrap(named, data, **arguments), wrap(named, data, **arguments)
    check(module)
    data.fit(module)
    load_weights(loaded, dump_weights(module))

    x, tested = (
        part.x.double().flatten(1, 2) if part.x.ndim == 4 else part.x.double() for part in (data.train, data.test)
    )
    y = data.train.targets[:, 0] if data.shape.task == "regress" else data.train.targets.argmax(1)
    expected = answer(clone(reference).fit(x.numpy(), y.numpy()), tested.numpy())
    np.testing.assert_allclose(data.predict(module), expected, atol=1e-6, rtol=1e-6)
    np.testing.assert_array_equal(data.predict(loaded), data.predict(module))


@pytest.mark.parametrize(
    ("named", "arguments", "layout", "message"),
    [
        (make_pipeline(FunctionTransformer(lambda x: x), SVC()), {}, "vector", "cannot be stored without pickle"),
        (LogisticRegression, {}, "signal", "takes a row of numbers for each window"),
        (LogisticRegression, {"C": -1}, "vector", "The 'C' parameter"),
        (LogisticRegression, {"c": 1}, "vector", r"Did you mean C\?"),
        (riemannian, {"mdm__metrik": 1}, "signal", r"Did you mean mdm__metric\?"),
        (SVR, {}, "vector", "is a regressor, but data.task is classify"),
        (PCA, {}, "vector", "cannot predict"),
        (lambda: 3, {}, "vector", "or a function that returns one"),
        (SVC, {"train": {"freeze": "a"}}, "vector", "train.freeze: .* is fitted in one pass"),
    ],
)
def test_one_that_cannot_work_is_refused_before_training(named, arguments, layout, message):
    with pytest.raises(ModelError, match=message):
        check(wrap(named, Planted(layout), **arguments))


def test_one_that_noise_does_not_suit_is_not_refused():
    data = Planted("vector")
    data.train.x, data.test.x = data.train.x + 6, data.test.x + 6
    module = wrap(make_pipeline(NMF(3), LogisticRegression(C=1e4)), data)
    check(module)
    data.fit(module)
    assert data.accuracy(module) >= 0.9
