"""The CS decomposition of one matrix with orthonormal columns, split into two blocks of rows.

Any Z that diagonalizes Q2ᴴQ2 to rounding error makes the *long* columns of Q1 Z and Q2 Z
orthogonal, so they need only be normalized. The short columns of each block are repaired by an
SVD of their part orthogonal to the long ones. That rotates columns that are long in the other
block, where it does no harm.
"""

import math

import numpy as np

from .._linalg import (
    Householder,
    adjoint,
    dot,
    gram_eigenvectors,
    norm,
    singular_values,
    svd,
    triangular_product,
)
from .._validation import Array

#: U, V, Z, c and s.
Factors = tuple[Array, Array, Array, Array, Array]


def _threshold(Q1: Array, Q2: Array) -> float:
    """The length below which a column is short.

    Normalizing loses orthogonality as eps / length², which must stay small beside rows · eps.
    """
    return 0.3 if min(len(Q1), len(Q2)) >= 128 else 0.55


def _lopsided(Q1: Array) -> int:
    """1 if nearly all cosines are small, -1 if nearly all sines are, else 0.

    Then nearly all columns would need the repair, and one SVD of that block is less work.
    """
    share = norm(Q1) ** 2 / Q1.shape[1]
    return 1 if share < 0.15 else -1 if share > 0.85 else 0


def _repair(Y: Array, long: int) -> tuple[Array, Array, Array]:
    """The SVD of ``Y[:, long:]`` after the first `long` columns are projected out."""
    rows, r = Y.shape
    if long in (rows, r):
        return Y[:, :0], np.zeros(0), np.eye(r - long, dtype=Y.dtype)
    reflectors = Householder(Y)
    left, values, right = svd(reflectors.triangle(long), full=True)
    return reflectors.times(left, long), values, right


def _normalize(Y: Array, lengths: Array, long: int) -> None:
    """Scale the first `long` columns to length one, and record their lengths."""
    head = Y[:, :long]
    squares = np.einsum("ij,ij->j", head.conj(), head)
    np.sqrt(squares.real, out=lengths[:long])
    head /= lengths[:long]


def _mend(Y: Array, other: Array, Z: Array, lengths: Array, long: int) -> None:
    """Repair the short columns of `Y`, and rotate `other` and `Z`, in reverse order, to match."""
    short = Y.shape[1] - long
    if short:
        left, values, right = _repair(Y, long)
        stop = long + len(values)
        Y[:, long:stop], lengths[long:stop] = left, values
        rotation = right[::-1, ::-1]
        other[:, :short] = dot(other[:, :short], rotation, adjoint_b=True)
        Z[:, :short] = dot(Z[:, :short], rotation, adjoint_b=True)


def _by_svd(Q1: Array, Q2: Array) -> Factors:
    """Van Loan's route: Z from an SVD of Q1, which leaves only Q2 to repair."""
    (m, r), p = Q1.shape, len(Q2)
    U, values, Zh = svd(Q1, full=m < r)
    Z = adjoint(Zh)
    c, s = np.zeros((2, r), values.dtype)
    c[: len(values)] = values
    short = int(np.count_nonzero(values > math.sqrt(1 - _threshold(Q1, Q2) ** 2)))
    V = dot(Q2, Z[:, ::-1])
    U[:, :short] *= values[:short]
    _mend(V, U, Z, s, r - short)
    _normalize(U, c, short)
    _normalize(V, s, r - short)
    return U, V[:, :p][:, ::-1], Z, c, s[::-1]


def _by_eigenvectors(Q1: Array, Q2: Array, triangular: bool) -> Factors:
    squares, Z = gram_eigenvectors(Q2)
    r, limit = len(Z), _threshold(Q1, Q2) ** 2
    long_s, long_c = r - int(squares.searchsorted(limit)), int(squares.searchsorted(1 - limit))
    times = triangular_product if triangular else dot
    U, V = times(Q1, Z), times(Q2, Z[:, ::-1])
    c, s = np.zeros((2, r), squares.dtype)
    _mend(V, U, Z, s, long_s)
    _mend(U, V, Z[:, ::-1], c, long_c)
    _normalize(U, c, long_c)
    _normalize(V, s, long_s)
    return U[:, : len(Q1)], V[:, : len(Q2)][:, ::-1], Z, c, s[::-1]


def cosine_sine(Q1: Array, Q2: Array, *, triangular: bool = False) -> Factors:
    """The thin factors, with c falling and s rising up to rounding error.

    `triangular` says that both blocks are square and upper triangular.
    """
    side = _lopsided(Q1) if Q1.shape[1] else 1
    if side == 0:
        return _by_eigenvectors(Q1, Q2, triangular)
    if side == 1:
        return _by_svd(Q1, Q2)
    V, U, Z, s, c = _by_svd(Q2, Q1)
    return U[:, ::-1], V[:, ::-1], Z[:, ::-1], c[::-1], s[::-1]


def _padded_values(M: Array) -> Array:
    values = np.zeros(M.shape[1], M.real.dtype)
    values[: min(M.shape)] = singular_values(M)
    return values


def cosine_sine_values(Q1: Array, Q2: Array) -> tuple[Array, Array]:
    """c and s alone, each with an absolute error of a few eps."""
    if Q1.shape[1] <= 48 or _lopsided(Q1):
        return _padded_values(Q1), _padded_values(Q2)[::-1]
    squares, Z = gram_eigenvectors(Q2)
    limit = _threshold(Q1, Q2) ** 2
    low, high = squares.searchsorted(limit), squares.searchsorted(1 - limit)
    c, s = np.sqrt(np.abs(1 - squares)), np.sqrt(np.abs(squares))
    s[:low] = _padded_values(dot(Q2, Z[:, :low]))[::-1]
    c[high:] = _padded_values(dot(Q1, Z[:, high:]))
    c[len(Q1) :] = s[::-1][len(Q2) :] = 0
    return c, s


def tidy(c: Array, s: Array) -> tuple[Array, Array, Array]:
    """Put (c, s) on the unit circle in exact order, and return the radii that it had."""
    radius = np.hypot(c, s)
    return np.minimum.accumulate(c / radius), np.maximum.accumulate(s / radius), radius
