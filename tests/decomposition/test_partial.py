import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gsvdlib
from gsvdlib import penalties
from tests.support.check import check_values, distance

N = 150


def scattered(rng, rows):
    entries = rng.standard_normal((rows, N)) * (rng.uniform(size=(rows, N)) < 0.04)
    return sparse.csr_array(entries + np.eye(rows, N))


def planted(rng, gamma):
    """A banded pair with these values."""
    n = len(gamma)
    T = sparse.diags(
        [rng.uniform(-1, 1, n - 1), np.full(n, 2.5), rng.uniform(-1, 1, n - 1)], [-1, 0, 1]
    )
    return sparse.diags(rng.permutation(gamma)) @ T, T


def check(A, B, g, expected):
    assert type(g) is gsvdlib.GSVD
    assert np.allclose(g.gamma, expected, rtol=1e-8, atol=0)
    check_values(g.c, g.s)
    assert g.residuals.max() < 1e-8
    lengths = np.linalg.norm(g.W, axis=0)
    for M, Q, middle in ((A, g.U, g.C), (B, g.V, g.S)):
        assert np.abs((M @ g.W - Q @ middle) / lengths).max() < 1e-11 * abs(M.tocsr()).max()
        assert distance(Q.conj().T @ Q, np.eye(Q.shape[1])) < 1e-13
    assert distance(g.X.conj().T @ g.W, np.eye(g.rank)) < 1e-6
    gap = g.s**2 * (A.conj().T @ (A @ g.W)) - g.c**2 * (B.conj().T @ (B @ g.W))
    size = (g.s * abs(A.tocsr()).max()) ** 2 + (g.c * abs(B.tocsr()).max()) ** 2
    assert np.max(np.linalg.norm(gap, axis=0) / (size * lengths)) < 1e-7


PAIRS = {
    "general": lambda rng: (scattered(rng, 200), scattered(rng, 170)),
    "infinite and zero": lambda rng: (scattered(rng, N - 2), penalties.difference(N)._sparse()),
    "all infinite": lambda rng: (scattered(rng, 200), scattered(rng, 100)),
    "complex, scaled": lambda rng: (
        1e-9 * (scattered(rng, 180) + 1j * scattered(rng, 180)),
        scattered(rng, 160),
    ),
    "shared null vector": lambda rng: tuple(
        scattered(rng, k) @ penalties.difference(N + 1, 1)._sparse() for k in (200, 170)
    ),
    "close and equal": lambda rng: planted(
        rng, np.r_[5, 5, 5 - 1e-7, 4, 4 - 1e-9, rng.uniform(1, 2, N), 0.5, 0.3, 0.3]
    ),
    "small": lambda rng: (scattered(rng, 9)[:, :6], scattered(rng, 5)[:, :6]),
}


@pytest.mark.parametrize("which", ["largest", "smallest"])
@pytest.mark.parametrize("kind", PAIRS)
def test_agrees_with_gsvd(rng, kind, which):
    A, B = PAIRS[kind](rng)
    gamma = gsvdlib.gsvd(A, B).gamma
    expected = gamma[:4] if which == "largest" else gamma[-4:]
    check(A, B, gsvdlib.gsvds(A, B, 4, which=which, rng=rng), expected)


@pytest.mark.parametrize("which", ["largest", "smallest"])
def test_operators_and_a_users_solver(rng, which):
    A, B = 1e3 * scattered(rng, 200), scattered(rng, N - 1)
    gamma = gsvdlib.gsvd(A, B).gamma
    expected, calls = gamma[:3] if which == "largest" else gamma[-3:], []

    def solver(alpha):
        calls.append(alpha)
        return lambda R: np.linalg.solve((A.T @ A + alpha * B.T @ B).toarray(), R)

    for options in ({}, {"solver": solver, "maxiter": 60}):
        g = gsvdlib.gsvds(
            aslinearoperator(A), aslinearoperator(B), 3, which=which, rng=rng, **options
        )
        check(A, B, g, expected)
    assert calls


@pytest.mark.parametrize("which", ["largest", "smallest"])
def test_planted_values_on_100_000_columns(rng, which):
    gamma = np.r_[50, 20, 10.001, 10, 6, rng.uniform(0.5, 2, 99_990), 0.2, 0.1, 0.05, 0.01, 1e-3]
    A, B = planted(rng, gamma)
    expected = gamma[:5] if which == "largest" else gamma[-5:]
    check(A, B, gsvdlib.gsvds(A, B, 5, which=which, rng=rng), expected)


def test_a_difference_penalty_has_its_known_values(rng):
    n = 20_000
    g = gsvdlib.gsvds(sparse.identity(n), penalties.difference(n, 1), 4, rng=rng)
    assert np.allclose(
        g.gamma, [np.inf, *(0.5 / np.sin(np.pi * np.arange(1, 4) / (2 * n)))], 1e-9, 0
    )


def test_failure_carries_what_converged(rng):
    A, B = planted(rng, np.r_[100, 50, np.linspace(1, 2, 3000)])
    with pytest.raises(gsvdlib.ConvergenceError, match="only 2 of 4") as caught:
        gsvdlib.gsvds(A, B, 4, rng=rng, maxiter=12)
    check(A, B, pickle.loads(pickle.dumps(caught.value)).result, [100, 50])
    with pytest.raises(gsvdlib.ConvergenceError) as caught:
        gsvdlib.gsvds(A, B, 2, which="smallest", rng=rng, maxiter=1)
    assert caught.value.result.rank == 0


def test_a_seed_repeats_and_the_result_is_not_mistaken_for_whole(rng):
    A, B = PAIRS["general"](rng)
    g = gsvdlib.gsvds(A, B, 2, rng=5)
    assert np.array_equal(g.W, gsvdlib.gsvds(A, B, 2, rng=5).W)
    y, whole = rng.standard_normal(200), gsvdlib.gsvd(A, B)
    truncated = gsvdlib.solve(whole, y, factors=gsvdlib.truncated_factors(whole, 2))
    assert distance(gsvdlib.solve(g, y, factors=[1, 1]), truncated) < 1e-6
    with pytest.raises(ValueError, match="result of gsvds"):
        gsvdlib.solve(g, y, 1.0)


EYE = sparse.identity(5)


@pytest.mark.parametrize(
    ("A", "k", "options", "message"),
    [
        (EYE, 0, {}, "k must be between 1 and 5"),
        (EYE, 1.5, {}, "k must be an integer"),
        (EYE, 1, {"which": "LM"}, "which must be one of"),
        (EYE, 1, {"tol": 0}, "tol must be at least"),
        (EYE, 1, {"solver": 3}, "solver must be a function"),
        (EYE * np.nan, 1, {}, "A must hold finite"),
        (sparse.identity(4), 1, {}, "same number of columns"),
        (LinearOperator((5, 5), np.cumsum), 1, {}, "must define its adjoint"),
        (LinearOperator((5, 5), np.cumsum, np.cumsum), 1, {}, "must be the adjoint"),
    ],
)
def test_bad_input(A, k, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gsvdlib.gsvds(A, EYE, k, **options)


def test_an_outlier_in_either_matrix_hides_nothing(rng):
    values, identity = np.linspace(1, 2, N), sparse.identity(N)
    values[:3] = 1e9, 1e8, 1e7
    order = np.sort(values)[::-1]
    for which, expected in (("largest", order[:4]), ("smallest", order[-4:])):
        g = gsvdlib.gsvds(sparse.diags(values), identity, 4, which=which, rng=rng)
        assert np.allclose(g.gamma, expected, 1e-7, 0)
    pinned = sparse.vstack([penalties.difference(N, 1)._sparse(), 1e8 * sparse.eye(1, N)])
    exact = 0.5 / np.sin(np.pi * np.array([1, 3, 5]) / (4 * N - 2))
    assert np.allclose(gsvdlib.gsvds(identity, pinned, 3, rng=rng).gamma, exact, 1e-7, 0)


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_the_scale_of_columns_hides_nothing(rng, form):
    A, B = planted(rng, np.r_[30, 10, 5, np.linspace(1, 2, N)])
    scales = sparse.diags(10 ** rng.uniform(-10, 0, N + 3))
    g = gsvdlib.gsvds(form(A @ scales), form(B @ scales), 3, rng=rng)
    assert np.allclose(g.gamma, [30, 10, 5], 1e-8, 0)
    assert g.residuals.max() < 1e-8
