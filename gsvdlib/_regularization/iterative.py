"""Tikhonov's solution for problems too large to decompose."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from .. import _validation as valid
from .._decomposition.operators import Pair
from .._exceptions import AccuracyWarning, ConvergenceError, warn
from .._linalg import norm
from .._validation import Array, MatrixLike


def solve_iterative(
    A: MatrixLike,
    L: MatrixLike,
    y: MatrixLike,
    alpha: float,
    *,
    tol: float = 1e-10,
    maxiter: int | None = None,
) -> Array:
    """Minimize ``‖y - Aβ‖² + alpha ‖Lβ‖²`` from products with A and L alone, by LSMR.

    Parameters
    ----------
    A : sparse matrix, LinearOperator or array_like, shape (m, n)
    L : penalty, shape (p, n)
    y : array_like, shape (m,) or (m, k)
    alpha : float
        Positive.
    tol : float, optional
        The backward error, relative to ``[A; √alpha L]`` and `y`, at which to stop. The error
        in β can be larger by that matrix's condition number.
    maxiter : int, optional
        By default ``10 n``, and at least 1000.

    Returns
    -------
    ndarray, shape (n,) or (n, k)
        In double precision, and of least norm if A and L share a null vector.

    Raises
    ------
    ConvergenceError
        If `maxiter` is reached. Its `result` is the last iterate.

    Examples
    --------
    >>> import numpy as np
    >>> import gsvdlib
    >>> gsvdlib.solve_iterative(np.eye(2), [[1, -1]], [0, 4], 0.5)
    array([1., 3.])
    """
    pair = Pair.of(("A", "L"), A, L)
    (m, n), p = pair.A.shape, pair.B.shape[0]
    y = valid.as_array("y", y, (1, 2))
    valid.check_length("y", y.shape, m, "row of A")
    root = math.sqrt(valid.as_scalar("alpha", alpha, positive=True))
    tol = valid.as_scalar("tol", tol, positive=True, below=1)
    limit = max(1000, 10 * n) if maxiter is None else valid.as_count("maxiter", maxiter, 1)
    dtype = np.result_type(pair.dtype, y)
    size = max(pair.norm_a, root * pair.norm_b) or 1.0
    stacked = LinearOperator(
        (m + p, n),
        lambda x: np.concatenate([pair.A.matvec(x), root * pair.B.matvec(x)]) / size,
        lambda z: (pair.A.rmatvec(z[:m]) + root * pair.B.rmatvec(z[m:])) / size,
        dtype=dtype,
    )
    Y = y[:, None] if y.ndim == 1 else y
    beta, unfinished, doubt = np.zeros((n, Y.shape[1]), dtype), False, 0.0
    for j, column in enumerate(Y.T):
        length = norm(column) or 1.0
        right = np.pad(column.astype(dtype) / length, (0, p))
        x, stop, *_, condition, _ = lsmr(
            stacked, right, atol=tol, btol=tol, conlim=0, maxiter=limit
        )
        beta[:, j] = x * (length / size)
        unfinished |= stop not in (0, 1, 2, 4, 5) or not np.isfinite(x).all()
        doubt = max(doubt, tol * condition if stop else 0.0)
    beta = beta.reshape(n, *y.shape[1:])
    if unfinished:
        raise ConvergenceError(
            f"solve_iterative did not reach tol = {tol:g} in {limit} iterations; raise maxiter, "
            "tol or alpha",
            beta,
        )
    if doubt > max(1e-3, math.sqrt(tol)):
        warn(
            f"the problem is so ill-conditioned that tol = {tol:g} may leave a relative error "
            f"of {doubt:.0e} or more; lower tol",
            AccuracyWarning,
        )
    return beta
