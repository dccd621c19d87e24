"""Pairs too large for dense memory."""

import re
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

import gsvdlib

from .workloads import banded_pair, gaussian, require


def five_by_eigsh(A, B, which):
    """SciPy's Lanczos method on the pencil of cross products, for comparison."""
    first, second = (A, B) if which == "largest" else (B, A)
    squares = eigsh(first.T @ first, 5, (second.T @ second).tocsc(), return_eigenvectors=False)
    return np.sort(squares ** (0.5 if which == "largest" else -0.5))[::-1]


class Sparse:
    params = (["gsvdlib", "eigsh"], ["largest", "smallest"], [10_000, 100_000])
    param_names = ("library", "which", "columns")

    def setup(self, library, which, n):
        self.A, self.B, self.gamma = banded_pair(n)
        gsvdlib.gsvds(*banded_pair(200)[:2], 1, rng=0)

    def time_five(self, library, which, n):
        if library == "eigsh":
            return five_by_eigsh(self.A, self.B, which)
        return gsvdlib.gsvds(self.A, self.B, 5, which=which, rng=0).gamma

    def peakmem_five(self, library, which, n):
        self.time_five(library, which, n)

    def track_error(self, library, which, n):
        expected = self.gamma[:5] if which == "largest" else self.gamma[-5:]
        return float(np.abs(self.time_five(library, which, n) / expected - 1).max())

    track_error.unit = "relative error"


class SparseAccuracy:
    """The identity against the square second difference, whose values are known."""

    params = ["gsvdlib", "eigsh"]
    param_names = ("library",)

    def track_error(self, library):
        n = 10_000
        A, B = sparse.identity(n), sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
        expected = (2 * np.sin(np.arange(1, 6) * np.pi / (2 * n + 2))) ** -2
        if library == "eigsh":
            found = five_by_eigsh(A, B, "largest")
        else:
            found = gsvdlib.gsvds(A, B, 5, rng=0).gamma
        return float(np.abs(found / expected - 1).max())

    track_error.unit = "relative error"


class Deblurring:
    params = [80, 256]
    param_names = ("side",)

    def setup(self, side):
        blur = sparse.diags(np.array([1, 4, 6, 4, 1]) / 16, range(-2, 3), (side, side))
        self.A, self.L = sparse.kron(blur, blur), gsvdlib.penalties.difference_2d((side, side))
        self.y = self.A @ gaussian(side * side)

    def time_solve(self, side):
        gsvdlib.solve_iterative(self.A, self.L, self.y, 0.01)


WORKER_BYTES = 500_000_000


def out_of_core(rows):
    """Decompose two matrices of 200 columns on two small workers, then read U once."""
    da, distributed = require("dask.array"), require("distributed")

    def peak_bytes(dask_worker):
        """Nested, to reach the workers by value: under asv they cannot import this file."""
        status = Path("/proc/self/status")  # getrusage would give the peak of a worker's parent.
        if status.exists():
            return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
        return max(dask_worker.monitor.quantities["memory"])

    with (
        tempfile.TemporaryDirectory() as folder,
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit=WORKER_BYTES, local_directory=folder,
            host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):  # fmt: skip
        rng = da.random.default_rng(0)
        A, B = (rng.standard_normal((rows, 200), chunks=(10_000, 200)) for _ in range(2))
        gsvdlib.gsvd(A[:20_000], B[:20_000])  # The workers import what they need.
        start = time.perf_counter()
        g = gsvdlib.gsvd(A, B)
        middle = time.perf_counter()
        error = np.abs((g.U**2).sum(axis=0).compute() - 1).max()
        return {
            "gsvd": middle - start,
            "U": time.perf_counter() - middle,
            "peak": max(client.run(peak_bytes).values()),
            "error": float(error),
        }


class OutOfCore:
    """At a million rows the pair is 3.2 times the memory limit of the two workers together."""

    params = [250_000, 500_000, 1_000_000]
    param_names = ("rows",)

    def setup_cache(self):
        try:
            return {rows: out_of_core(rows) for rows in self.params}
        except NotImplementedError:
            return {}

    def setup(self, results, rows):
        if not results:
            raise NotImplementedError("Dask is not installed")

    def track_seconds(self, results, rows):
        return results[rows]["gsvd"]

    def track_peak_of_a_worker(self, results, rows):
        return results[rows]["peak"]

    track_seconds.unit = "seconds"
    track_peak_of_a_worker.unit = "bytes"
