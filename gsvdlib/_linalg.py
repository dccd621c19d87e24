"""Dense building blocks, all on SciPy's BLAS and LAPACK.

The wheels of NumPy and SciPy each carry an OpenBLAS whose idle threads spin, so a hot path
that alternates between them loses a core. Large products therefore go through `dot`, not ``@``.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ._validation import Array, check_finite

_COMPLEX_NAMES = {"orgqr": "ungqr", "ormqr": "unmqr", "syevd": "heevd", "syrk": "herk"}
_BLAS = ("gemm", "trmm", "trsm", "syrk", "nrm2", "dot")
# From this many rows on, a narrow matrix is factored as a single block of reflectors.
_TALL = 2000


@functools.cache
def routine(name: str, char: str) -> Any:
    """The BLAS or LAPACK routine for a dtype character, by its real name."""
    find = blas.get_blas_funcs if name in _BLAS else lapack.get_lapack_funcs
    return find(_COMPLEX_NAMES.get(name, name) if char in "FD" else name, dtype=np.dtype(char))


def call(name: str, char: str, *args: Any, **options: Any) -> Any:
    """Call LAPACK and return its outputs, having checked the last one, ``info``."""
    outputs = routine(name, char)(*args, **options)
    if outputs[-1]:
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with info = {outputs[-1]}")
    return outputs


@functools.cache
def epsilon(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps)


def real_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(dtype.char.lower())


def adjoint(M: Any) -> Any:
    return M.conj().T if M.dtype.kind == "c" else M.T


def abs2(M: Any) -> Any:
    return M.real**2 + M.imag**2 if M.dtype.kind == "c" else M * M


def norm(M: Array) -> float:
    """The Frobenius norm, without needless overflow or underflow."""
    if M.size == 0:
        return 0.0
    flat, char = M.ravel("K"), M.dtype.char
    if char == "d":  # A plain sum of squares is several times faster, where it stays in range.
        total = routine("dot", char)(flat, flat)
        if 1e-200 < total < 1e200 or total != total:
            return math.sqrt(total)
    return float(routine("nrm2", char)(flat))


def column_norms(M: Array) -> Array:
    """The 2-norm of each column, without needless overflow or underflow."""
    peak = np.abs(M).max(axis=0, initial=np.finfo(M.dtype).tiny)
    return peak * np.sqrt(abs2(M / peak).sum(axis=0))


def dot(A: Array, B: Array, *, adjoint_a: bool = False, adjoint_b: bool = False) -> Array:
    """The product of two matrices in Fortran order, with no copy of one in C order."""
    char = A.dtype.char if A.dtype == B.dtype else np.result_type(A, B).char
    if A.size == 0 or B.size == 0:
        return np.zeros((A.shape[adjoint_a], B.shape[not adjoint_b]), char, order="F")
    trans_a, trans_b = 2 * adjoint_a, 2 * adjoint_b
    if A.strides[0] > A.strides[1]:
        A, trans_a = (adjoint(A), 0) if adjoint_a else (A.T, 1)
    if B.strides[0] > B.strides[1]:
        B, trans_b = (adjoint(B), 0) if adjoint_b else (B.T, 1)
    return routine("gemm", char)(1.0, A, B, 0.0, None, trans_a, trans_b)


def subtract_product(M: Array, A: Array, B: Array) -> Array:
    """``M - A @ B``, written over `M` where its type and layout allow."""
    if M.size == 0 or B.size == 0:
        return M
    gemm = routine("gemm", np.result_type(M, A, B).char)
    if M.flags.f_contiguous:
        return gemm(-1.0, A, B, 1.0, M, overwrite_c=True)
    return gemm(-1.0, B.T, A.T, 1.0, M.T, overwrite_c=True).T


def project_out(basis: Array, M: Array, *, overwrite: bool = False) -> Array:
    """The part of `M` that is orthogonal to the orthonormal columns of `basis`."""
    coefficients = dot(basis, M, adjoint_a=True)
    return subtract_product(M if overwrite else M.copy("K"), basis, coefficients)


def _upper(M: Array) -> Array:
    """A Fortran-ordered copy of the upper triangle."""
    return np.tril(M.T).T if M.size > 4096 else np.where(_upper_mask(*M.shape), M.T, 0).T


@functools.lru_cache(maxsize=64)
def _upper_mask(rows: int, columns: int) -> Array:
    return np.tri(columns, rows, dtype=bool)


class Householder:
    """The QR factorization of a non-empty matrix, with the square Q kept as reflectors."""

    __slots__ = ("blocks", "size", "vectors")

    def __init__(
        self, M: Array, *, overwrite: bool = False, pivots: list[Array] | None = None
    ) -> None:
        """Factor `M`. Given a list as `pivots`, pivot the columns and append their order."""
        self.size, columns = M.shape
        char, k = M.dtype.char, min(M.shape)
        if pivots is None:
            block = min(k, 8 if k <= 48 else 32 if k <= 400 else 64 if k <= 1200 else 128)
            if self.size >= max(_TALL, 8 * k):
                block = k
            self.vectors, self.blocks, _ = call("geqrt", char, block, M, overwrite)
        else:
            self.vectors, order, self.blocks, _, _ = call(
                "geqp3", char, M, 34 * (columns + 1), overwrite
            )
            pivots.append(order - 1)

    def triangle(self, first: int = 0) -> Array:
        """R, from row and column `first` on."""
        return _upper(self.vectors[first : self.vectors.shape[1], first:])

    def apply(self, M: Array, *, adjoint: bool = False) -> Array:
        """Multiply `M` by Q, overwriting it if it is in Fortran order."""
        if M.size == 0:
            return M
        char = self.vectors.dtype.char
        trans = ("C" if char in "FD" else "T") if adjoint else "N"
        vectors = self.vectors[:, : self.size]
        if self.blocks.ndim == 2:
            return call("gemqrt", char, vectors, self.blocks, M, "L", trans, True)[0]
        work = 64 * M.shape[1] + 65 * 64
        return call("ormqr", char, "L", trans, vectors, self.blocks, M, work, True)[0]

    def times(self, M: Array, first: int = 0) -> Array:
        """Multiply `M` by as many columns of Q as it has rows, from column `first` on."""
        k = self.vectors.shape[1]
        if self.size >= _TALL and self.blocks.shape == (k, k) and first + len(M) <= k:
            # With a single block, Q = I - V T Vᴴ, and the zeros below M cost nothing.
            top = np.tril(self.vectors[:k], -1) + np.eye(k, dtype=self.vectors.dtype)
            inner = dot(top[first : first + len(M)], M.astype(top.dtype), adjoint_a=True)
            inner = triangular_product(self.blocks, -inner)
            result = dot(self.vectors, inner)
            result[:k] = dot(top, inner)
            result[first : first + len(M)] += M
            return result
        padded = np.zeros((self.size, M.shape[1]), self.vectors.dtype, order="F")
        padded[first : first + len(M)] = M
        return self.apply(padded)

    def thin(self) -> Array:
        """The leading columns of Q, one for each reflector."""
        k, (block, _) = min(self.vectors.shape), self.blocks.shape
        if block == k:
            return self.times(np.eye(k, dtype=self.vectors.dtype))
        # A column of Q involves only the reflectors up to its own, so panels skip half the work.
        char, width = self.vectors.dtype.char, block * max(2, k // (4 * block))
        Q = np.eye(self.size, k, dtype=char, order="F")
        for start in range(0, k, width):
            stop = min(k, start + width)
            reflectors = self.vectors[:, :stop], self.blocks[:, :stop]
            call("gemqrt", char, *reflectors, Q[:, start:stop], "L", "N", True)
        return Q

    def columns(self, first: int, stop: int) -> Array:
        """Columns of Q."""
        shape = (self.size, stop - first)
        return self.apply(np.eye(*shape, -first, dtype=self.vectors.dtype, order="F"))


def qr(M: Array, *, overwrite: bool = False) -> tuple[Array, Array]:
    """The thin QR factorization."""
    rows, columns = M.shape
    k, char = min(rows, columns), M.dtype.char
    if k == 0:
        return np.zeros((rows, 0), char), np.zeros((0, columns), char)
    if k > 48:
        factors = Householder(M, overwrite=overwrite)
        return factors.thin(), factors.triangle()
    vectors, scalars, _, _ = call("geqrf", char, M, 32 * columns, overwrite)
    R = _upper(vectors[:k])
    return call("orgqr", char, vectors[:, :k], scalars, 32 * k, True)[0], R


def qr_of_triangles(top: Array, bottom: Array) -> tuple[Array, Array, Array]:
    """Q1, Q2 and R with ``top = Q1 R`` and ``bottom = Q2 R``. All five are upper triangular.

    Both arguments are overwritten.
    """
    n, char = len(top), top.dtype.char
    R, vectors, blocks, _ = call("tpqrt", char, n, min(n, 32), top, bottom, True, True)
    Q1, Q2 = np.zeros((n, n), char, order="F"), np.zeros((n, n), char, order="F")
    # Column j of Q involves the first j reflectors and rows alone, so panels skip most work.
    width = max(128, 32 * (n // 160))
    for start in range(0, n, width):
        stop = min(n, start + width)
        unit = np.eye(stop, stop - start, -start, dtype=char, order="F")
        Q1[:stop, start:stop], Q2[:stop, start:stop], _ = call(
            "tpmqrt", char, stop, vectors[:stop, :stop], blocks[:, :stop], unit,
            np.zeros_like(unit), overwrite_a=True, overwrite_b=True,
        )  # fmt: skip
    return Q1, Q2, R


def complement(M: Array, count: int) -> Array:
    """`count` orthonormal columns that are orthogonal to those of `M`."""
    rows, columns = M.shape
    if columns == 0 or count == 0:
        return np.eye(rows, count, dtype=M.dtype)
    return Householder(M).columns(columns, columns + count)


def triangular_product(R: Array, M: Array, *, adjoint: bool = False) -> Array:
    """``R @ M`` or its adjoint's product, for a square upper triangular `R`."""
    return routine("trmm", M.dtype.char)(1.0, R, M, 0, 0, 2 * adjoint)


def times_triangle(M: Array, R: Array) -> None:
    """Overwrite `M`, in Fortran order, with ``M @ R`` for an upper triangular `R`."""
    routine("trmm", M.dtype.char)(1.0, R, M, side=1, overwrite_b=True)


def triangular_solve(R: Array, M: Array, *, adjoint: bool = False) -> Array:
    """Solve with a square upper triangular `R` or with its adjoint."""
    if M.size == 0:
        return M
    return routine("trsm", np.result_type(R, M).char)(1.0, R, M, 0, 0, 2 * adjoint)


def smallest_value_bound(R: Array) -> float:
    """A lower bound on the singular values of a square upper triangle: 1 / ‖R⁻¹‖_F."""
    inverse, info = routine("trtri", R.dtype.char)(R)
    size = math.inf if info else norm(inverse)
    return 1 / size if size > 0 else 0.0  # Overflow can leave NaN, which must bound nothing.


def svd(M: Array, *, full: bool = False, graded: bool = False) -> tuple[Array, Array, Array]:
    """U, the singular values and Vᴴ.

    Divide and conquer is tried first and QR iteration if it fails. `graded` asks for the latter
    at once: it keeps the small values of a matrix whose columns fall steeply in norm.
    """
    rows, columns = M.shape
    char = M.dtype.char
    if rows == 0 or columns == 0:
        left, right = np.eye(rows, rows * full, dtype=char), np.eye(columns * full, columns)
        return left, np.zeros(0, char.lower()), right.astype(char)
    if not graded:
        U, values, Vh, info = routine("gesdd", char)(M, 1, full, *_svd_work("gesdd", M, 1, full))
        if info == 0:
            return U, values, Vh
    return call("gesvd", char, M, 1, full, *_svd_work("gesvd", M, 1, full))[:3]


def singular_values(M: Array) -> Array:
    if M.size == 0:
        return np.zeros(0, real_type(M.dtype))
    if len(M) > 2 * M.shape[1] > 64:
        M = Householder(M).triangle()
    return call("gesdd", M.dtype.char, M, 0, 0, *_svd_work("gesdd", M, 0, False))[1]


def _svd_work(name: str, M: Array, vectors: int, full: bool) -> tuple[int, ...]:
    """The best workspace size, or nothing where the default serves."""
    if M.size <= 1024:
        return ()
    size = call(f"{name}_lwork", M.dtype.char, *M.shape, vectors, full)[0].real
    return (int(size * (1 + 1e-6)) + 1,)  # Single precision may round the size down.


def gram_eigenvectors(M: Array) -> tuple[Array, Array]:
    """The ascending eigenvalues of MᴴM, and its eigenvectors."""
    char, n = M.dtype.char, M.shape[1]
    gram = routine("syrk", char)(1.0, M, trans=2, lower=1)
    work = (2 - (char in "FD")) * n * n + 72 * n + 65 * 64  # With room for the blocked steps.
    values, vectors, info = routine("syevd", char)(gram, 1, 1, work, overwrite_a=True)
    if info == 0:
        return values, vectors
    _, roots, Vh = svd(M, full=len(M) < n, graded=True)
    return np.pad(roots**2, (0, n - len(roots)))[::-1], adjoint(Vh[::-1])


def probes(rows: int, count: int) -> Array:
    """Gaussian test vectors, the same at every call so that results repeat."""
    return np.random.default_rng(rows).standard_normal((count, rows)).T


def spectral_norm(M: Array) -> float:
    """The 2-norm of a non-empty matrix, low by a few percent at most unless it is small."""
    if min(M.shape) <= 32:
        return float(singular_values(M)[0])
    block = probes(M.shape[1], 4).astype(M.dtype)
    for _ in range(4):
        block = qr(dot(M, qr(dot(M, block))[0], adjoint_a=True))[0]
    return float(singular_values(dot(M, block))[0])


def scale_by_power(M: Array, exponent: Any) -> None:
    """Multiply `M` by 2 ** `exponent` in place, even where that factor is out of range."""
    for part in (M.real, M.imag) if M.dtype.kind == "c" else (M,):
        np.ldexp(part, exponent, out=part)


def normalized(name: str, M: Array, order: Any = "F") -> tuple[Array, int]:
    """A copy with Frobenius norm in [1/2, 1), and the exponent e with ``M = copy * 2**e``."""
    copy = np.array(M, order=order)
    size, exponent = norm(copy), 0
    if copy.dtype.char != "d" or not math.isfinite(size):  # Not every nrm2 passes a NaN on.
        check_finite(name, copy)
    if not 1e-30 < size < 1e30:
        peak = max(np.abs(part).max(initial=0) for part in (copy.real, copy.imag))
        exponent = math.frexp(peak)[1]
        scale_by_power(copy, -exponent)
        size = norm(copy)
    shift = math.frexp(size)[1]
    copy *= 2.0**-shift
    return copy, exponent + shift


def operator_norm(M: Any, steps: int = 4) -> float:
    """A rough lower bound on the 2-norm of a LinearOperator, by the power method."""
    x, size = probes(M.shape[1], 1), 0.0
    for step in range(2 * steps - 1):
        if (length := norm(x)) == 0:
            return 0.0
        x = np.asarray((M.rmatmat if step % 2 else M.matmat)(x / length))
        size = norm(x)
    return size


def in_blocks(
    function: Callable[[Array], Array], M: Array, rows: int, dtype: Any, out: Array | None = None
) -> Array:
    """Apply a linear map to a few columns at a time, so that its temporaries stay small."""
    result = np.empty((rows, M.shape[1]), dtype, order="F") if out is None else out
    width = max(8, 2**17 // max(rows, len(M), 1))
    for start in range(0, M.shape[1], width):
        result[:, start : start + width] = function(M[:, start : start + width])
    return result
