"""Answers from outside the library: dense definitions, mpmath, and measured spectra."""

import json
import os
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


def estimator(A, L, alpha):
    """The matrix that takes y to the solution of least norm."""
    return np.linalg.pinv(np.vstack([A, np.sqrt(alpha) * L]), 1e-12)[:, : len(A)] * A.any(axis=1)


def exact_solution(A, L, y, alpha):
    with mpmath.workdps(80):
        A, L, y = (mpmath.matrix(np.asarray(M).tolist()) for M in (A, L, y))
        beta = mpmath.lu_solve(A.T * A + mpmath.mpf(alpha) * L.T * L, A.T * y)
        return np.array([float(x) for x in beta])


def exact_values(A, B):
    """gamma for a real pair whose B has full column rank."""
    with mpmath.workdps(80):
        A, B = mpmath.matrix(A.tolist()), mpmath.matrix(B.tolist())
        product = A * mpmath.inverse(mpmath.cholesky(B.T * B).T)
        return np.sort([float(x) for x in mpmath.svd_r(product, compute_uv=False)])[::-1]


def data_file(name):
    path = Path(os.environ.get("GSVDLIB_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the reference file {name} is absent; set GSVDLIB_DATA to its folder")
    return path


def load_json(name):
    return json.loads(data_file(name).read_text())


def load_spectra(name, response=None):
    table = pd.read_csv(data_file(name))
    X = table.filter(regex="^x").to_numpy(float)
    return X if response is None else (X, table[response].to_numpy(float))
