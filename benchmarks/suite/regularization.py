"""The reduced decomposition, the formulas on it, and the estimators."""

import time
import warnings

import numpy as np
import scipy.linalg
from scipy import sparse

import gsvdlib
from gsvdlib import peer, penalties

from .workloads import fit_in_r, gaussian, ridge_by_leave_one_out, spectra

warnings.simplefilter("ignore", gsvdlib.BoundaryWarning)

PENALTIES = {
    "identity": penalties.identity,
    "difference": penalties.difference,
    "banded matrix": lambda n: sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n)),
    "projection": lambda n: penalties.projection(gaussian(n, 5), 10, 1),
}


class Wide:
    params = ([*PENALTIES, "scipy svd"], [10_000, 100_000])
    param_names = ("penalty", "columns")

    def setup(self, name, n):
        self.A, self.y = gaussian(200, n), gaussian(200)
        if name in PENALTIES:
            self.L = PENALTIES[name](n)
            gsvdlib.reduced_gsvd(self.A[:2, :300], PENALTIES[name](300))

    def time_solve(self, name, n):
        if name in PENALTIES:
            return gsvdlib.solve(gsvdlib.reduced_gsvd(self.A, self.L), self.y, 1.0)
        return scipy.linalg.svd(self.A, full_matrices=False)

    def peakmem_solve(self, name, n):
        self.time_solve(name, n)


class WideAccuracy:
    params = (list(PENALTIES), [1000, 10_000])
    param_names = ("penalty", "columns")
    unit = "eps"

    def track_backward_error(self, name, n):
        A = spectra(200, n)[0]
        g = gsvdlib.reduced_gsvd(A, PENALTIES[name](n))
        return float(np.linalg.norm(A - g.U @ g.C @ g.X.T) / np.linalg.norm(A) / 2.0**-52)


class Formulas:
    params = [500, 5000]
    param_names = ("columns",)

    def setup(self, n):
        self.A, self.L = gaussian(200, n), penalties.difference(n)
        self.g = gsvdlib.reduced_gsvd(self.A, self.L)
        self.Y, self.alphas = gaussian(200, 10), np.geomspace(1, 1e9, 100)

    def time_standard_form(self, n):
        gsvdlib.standard_form(self.A, self.L)

    def time_solve(self, n):
        gsvdlib.solve(self.g, self.Y, self.alphas)

    def peakmem_solve(self, n):
        self.time_solve(n)

    def time_mse(self, n):
        gsvdlib.mse(self.g, self.A[0], self.alphas)


class SelectAlpha:
    params = (["reml", "gcv", "loo", "lcurve"], [10, 100])
    param_names = ("method", "responses")

    def setup(self, method, k):
        X, y, _ = spectra(200, 500)
        self.g, self.Y = gsvdlib.reduced_gsvd(X, np.eye(500)), y[:, None] + 0.02 * gaussian(200, k)
        gsvdlib.select_alpha(self.g, y)

    def time_select(self, method, k):
        gsvdlib.select_alpha(self.g, self.Y, method=method)

    def peakmem_select(self, method, k):
        self.time_select(method, k)


class FilterSums:
    """The kernel behind select_alpha, on one round of refinement, against plain NumPy."""

    params = ["kernel", "numpy"]
    param_names = ("route",)

    def setup(self, route):
        from gsvdlib._kernels.filter_sums import filter_sums

        self.kernel, self.out = filter_sums, np.empty((7, 900))
        self.data = gaussian(200) ** 2, gaussian(100, 200) ** 2, gaussian(900) ** 2
        self.responses = np.arange(900) // 9
        self.time_sums("kernel")

    def time_sums(self, route):
        if route == "kernel":
            return self.kernel(*self.data, self.responses, False, self.out)
        squares, power, alphas = self.data
        scale = 1 / (squares + alphas[:, None])
        h = alphas[:, None] * scale
        return h.sum(axis=1), np.einsum("ij,ij,ij->i", h, h, power[self.responses])


class BandedSolve:
    """The banded kernel against SuperLU, for 200 least-squares solves."""

    params = ["kernel", "superlu"]
    param_names = ("route",)

    def setup(self, route):
        self.M, self.Z = PENALTIES["banded matrix"](10_000).T.tocsr(), gaussian(10_000, 200)
        self.time_solve(route)

    def time_solve(self, route):
        from gsvdlib._sparse import AugmentedLU, BandedQR

        M = self.M
        solver = BandedQR(M, np.arange(M.shape[1])) if route == "kernel" else AugmentedLU(M, 1e-7)
        solver.solve(self.Z)


class Estimators:
    params = [517, 5170]
    param_names = ("columns",)

    def setup(self, n):
        self.X, self.y, self.Q = spectra(240, n)
        self.time_fit(n)

    def time_fit(self, n):
        return peer.fit(self.X, self.y, penalties.difference(n))

    def time_targeted(self, n):
        peer.targeted(self.X, self.y, self.Q)

    def peakmem_targeted(self, n):
        self.time_targeted(n)


class AgainstR:
    params = ["gsvdlib", "mgcv", "nlme"]
    param_names = ("library",)
    unit = "seconds"

    def setup(self, library):
        self.X, self.y, _ = spectra(240, 517)
        if library == "gsvdlib":
            peer.fit(self.X, self.y)
            start = time.perf_counter()
            peer.fit(self.X, self.y, penalties.difference(517))
            self.seconds = time.perf_counter() - start
        else:
            self.seconds = fit_in_r(library, self.X, self.y)[0]

    def track_reml(self, library):
        return self.seconds


class RidgeByLeaveOneOut:
    params = ["gsvdlib", "scikit-learn"]
    param_names = ("library",)

    def setup(self, library):
        self.fit = ridge_by_leave_one_out(library)

    def time_fit(self, library):
        self.fit()
