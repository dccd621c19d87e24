import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from gsvdlib import datasets, peer, penalties
from tests.support.check import distance

pytestmark = pytest.mark.filterwarnings("ignore::gsvdlib.BoundaryWarning")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks():
    results = check_estimator(peer.PEERRegressor())
    assert sum(result["status"] == "passed" for result in results) > 50


def test_a_grid_search_in_two_processes(rng):
    data = datasets.frequencies(200, rng=rng)
    right, wrong = penalties.projection(data.templates["F"]), penalties.difference(100)
    model = make_pipeline(StandardScaler(with_std=False), peer.PEERRegressor())
    search = GridSearchCV(model, {"peerregressor__penalty": [wrong, right]}, n_jobs=2)
    best = search.fit(data.X, data.y).best_estimator_[-1]
    assert search.best_index_ == 1
    assert distance(best.coef_, peer.fit(data.X, data.y, right).coef) < 1e-6


def test_weights_that_sum_to_one_are_precisions(rng):
    data, weights = datasets.frequencies(200, rng=rng), rng.dirichlet(np.full(200, 5))
    model = peer.PEERRegressor().fit(data.X, data.y, weights)
    assert distance(model.coef_, peer.fit(data.X, data.y, weights=weights).coef) < 1e-12
