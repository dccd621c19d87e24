import numpy as np
import pytest

import gsvdlib
from gsvdlib import penalties
from tests.support.check import distance
from tests.support.reference import estimator


class Plain(penalties.Penalty):
    """The departure from the mean, above twice the same."""

    def __init__(self, n):
        super().__init__(float, (2 * n, n))

    def _matmat(self, X):
        X = X - X.mean(axis=0)
        return np.vstack([X, 2 * X])

    def _rmatmat(self, Z):
        top, bottom = np.split(Z, 2)
        return self._matmat(top + 2 * bottom)[: len(top)]


class Fast(Plain):
    def _null_space(self):
        return np.full((self.shape[1], 1), self.shape[1] ** -0.5)

    def _pinv_matmat(self, Z):
        return Plain._rmatmat(self, Z) / 5

    def _pinv_rmatmat(self, X):
        return Plain._matmat(self, X) / 5


@pytest.mark.parametrize("kind", [Plain, Fast])
def test_a_subclass_works(rng, kind):
    A, y, L = rng.standard_normal((5, 8)), rng.standard_normal(5), kind(8)
    penalties.check(L)
    expected = estimator(A, L.toarray(), 2.0) @ y
    assert distance(gsvdlib.solve(gsvdlib.reduced_gsvd(A, L), y, 2.0), expected) < 1e-12


def test_a_subclass_gets_the_fast_path(rng):
    assert gsvdlib.reduced_gsvd(rng.standard_normal((3, 400_000)), 2 * Fast(400_000)).rank == 3


def overwrite(self, Z):
    Z /= 5
    return Plain._rmatmat(self, Z)


@pytest.mark.parametrize(
    ("base", "method", "wrong", "message"),
    [
        (Fast, "_rmatmat", lambda self, Z: Z[:8], "_rmatmat is not the adjoint"),
        (Fast, "_matmat", lambda self, X: X, r"_matmat must return shape \(16, 3\), got \(8, 3\)"),
        (Fast, "_matmat", lambda self, X: np.abs(Plain._matmat(self, X)), "not linear"),
        (Fast, "_null_space", lambda self: np.ones((8, 1)), "not orthonormal"),
        (Fast, "_null_space", lambda self: np.eye(8, 1), "does not annihilate"),
        (Fast, "_null_space", lambda self: np.eye(8, 0), "lacks a vector"),
        (Fast, "_pinv_matmat", lambda self, Z: Z[:8], "not of least norm"),
        (Fast, "_pinv_matmat", lambda self, Z: Z[:8] - Z[:8].mean(axis=0), "least-squares"),
        (Fast, "_pinv_matmat", overwrite, "changed its argument"),
        (Fast, "_pinv_rmatmat", Plain._matmat, "_pinv_rmatmat is not the adjoint"),
        (Fast, "_pinv_rmatmat", lambda self, X: 1 / 0, "raised ZeroDivisionError"),
        (Plain, "_pinv_matmat", Fast._pinv_matmat, "must define _null_space and _pinv_rmatmat"),
    ],
)
def test_each_mistake_is_named(base, method, wrong, message):
    L = type("Mine", (base,), {method: wrong})(8)
    with pytest.raises(ValueError, match=message):
        penalties.check(L)
    with pytest.raises(ValueError, match="Mine is not a valid penalty"):
        gsvdlib.reduced_gsvd(np.ones((2, 9)), penalties.block_diag([3 * L, [[1]]]))
