"""SciPy's BLAS and LAPACK, by name and type."""

import functools
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

_COMPLEX_NAMES = {"orgqr": "ungqr", "ormqr": "unmqr", "syevd": "heevd", "syrk": "herk"}
_BLAS = ("gemm", "trmm", "trsm", "syrk", "nrm2", "dot")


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
