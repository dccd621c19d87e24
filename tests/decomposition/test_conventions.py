import gsvd4py
import numpy as np
import pytest

import gsvdlib
from tests.support import generate
from tests.support.check import LIMIT, distance, orthogonality, residual

SHAPES = [(6, 5, 4), (3, 6, 5), (6, 2, 5), (2, 3, 8), (0, 3, 2), (3, 0, 2), (0, 0, 2)]


def cases(rng, m, p, n):
    yield generate.gaussian(rng, (m, n), complex), generate.gaussian(rng, (p, n), complex)
    yield tuple(generate.low_rank(rng, rows, 2, np.eye(n)) for rows in (m, p))


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("m", "p", "n"), SHAPES)
def test_matlab_layout(rng, m, p, n, full):
    for A, B in cases(rng, m, p, n):
        g = gsvdlib.gsvd(A, B, full_matrices=full)
        U, V, X, C, S = g.to_matlab()
        r = g.rank
        assert (C.shape, S.shape) == (
            ((m, r), (p, r)) if full else ((min(m, r), r), (min(p, r), r))
        )
        assert residual(A, U, C, X) < LIMIT
        assert residual(B, V, S, X) < LIMIT
        assert np.array_equal(np.diag(C, max(0, r - m)), g.c[:m][::-1])
        assert np.array_equal(np.diag(S), g.s[::-1][:p])


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("m", "p", "n"), SHAPES)
def test_lapack_layout(rng, m, p, n, full):
    for A, B in cases(rng, m, p, n):
        U, V, Q, R, alpha, beta, k, l = gsvdlib.gsvd(A, B, full_matrices=full).to_lapack()
        assert [M.shape for M in (U, V, Q, R)] == [(m, m), (p, p), (n, n), (k + l, k + l)]
        assert np.max([orthogonality(M) for M in (U, V, Q)]) < LIMIT
        assert np.array_equal(R, np.triu(R))
        assert alpha.shape == beta.shape == (n,)
        D1, D2 = np.eye(m, k + l) * alpha[: k + l], np.eye(p, k + l, k) * beta[: k + l]
        padded = np.hstack([np.zeros((k + l, n - k - l)), R])
        assert distance(U @ D1 @ padded @ Q.conj().T, A) < 1e-13
        assert distance(V @ D2 @ padded @ Q.conj().T, B) < 1e-13
        if m and p:
            assert (k, l) == gsvd4py.gsvd(A, B, mode="separate")[-2:]
