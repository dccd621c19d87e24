"""Errors as ratios to dimension × epsilon, in the manner of LAPACK's tests."""

import numpy as np

LIMIT = 20


def _norm(M):
    return np.abs(M).sum(axis=0).max(initial=0)


def _wide(M):
    return np.asarray(M, np.complex128)


def distance(found, expected):
    """The largest error, relative to the largest expected entry."""
    assert np.shape(found) == np.shape(expected)
    error = np.abs(np.subtract(found, expected)).max(initial=0)
    return error / (np.abs(expected).max(initial=0) or 1)


def orthogonality(Q):
    gram = _wide(Q).conj().T @ _wide(Q)
    return _norm(gram - np.eye(Q.shape[1])) / (max(len(Q), 1) * np.finfo(Q.dtype).eps)


def residual(M, left, middle, right, size=None):
    size = size or _norm(_wide(M)) or 1
    error = _wide(M) / size - _wide(left) @ (_wide(middle) @ _wide(right).conj().T / size)
    return _norm(error) / (max(*M.shape, 1) * np.finfo(left.dtype).eps)


def check_values(c, s):
    assert np.all(np.diff(c) <= 0)
    assert np.all(np.diff(s) >= 0)
    assert np.all((c >= 0) & (s >= 0))
    assert np.abs(np.hypot(c, s, dtype="d") - 1).max(initial=0) < 5 * np.finfo(c.dtype).eps


def check_gsvd(A, B, g, ranks=None, index=()):
    """Check a result of gsvd, or the member of a stack at `index`."""
    U, V, X, C, S, c, s = (np.asarray(getattr(g, name))[index] for name in "UVXCScs")
    r = np.asarray(g.rank)[index]
    assert U.dtype == V.dtype == X.dtype == np.result_type(A, B)
    assert c.dtype == s.dtype == X.real.dtype
    assert residual(A, U, C, X) < LIMIT
    assert residual(B, V, S, X) < LIMIT
    assert orthogonality(U) < LIMIT
    assert orthogonality(V) < LIMIT
    check_values(c[:r], s[:r])
    assert not any(M[..., r:].any() for M in (c, s, X))
    if ranks is not None:
        assert (np.count_nonzero(c), np.count_nonzero(s), r) == ranks


def check_csd(Q1, Q2, d, index=()):
    U, V, Z, C, S, c, s = (getattr(d, name)[index] for name in "UVZCScs")
    (m, n), p = Q1.shape, len(Q2)
    assert (U.shape, V.shape, Z.shape) == ((m, min(m, n)), (p, min(p, n)), (n, n))
    assert U.dtype == V.dtype == Z.dtype == Q1.dtype
    ratios = [residual(Q1, U, C, Z, 1), residual(Q2, V, S, Z, 1), *map(orthogonality, (U, V, Z))]
    assert np.max(ratios) < 30
    check_values(c, s)
