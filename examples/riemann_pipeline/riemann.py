"""A pyRiemann pipeline. It gets windows as (n_windows, n_chans, n_times), in microvolts."""

from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline


def pipeline(estimator="oas"):
    return make_pipeline(Covariances(estimator), TangentSpace(), LogisticRegression(max_iter=1000))
