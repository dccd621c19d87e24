"""Measure each speed target as a ratio within one run, and draw time against size.

    python benchmarks/targets.py [--plot FILE]

The two sides of a ratio take turns, so that a slow spell of the machine falls on both. Each time
is a median. Needs the bench extra; the rows of absent peers are left out.
"""

import argparse
import time
import tracemalloc
from functools import partial

import numpy as np
import scipy.linalg
from suite import large, regularization, workloads
from suite.workloads import decomposer, gaussian

import gsvdlib


def timer(function, *arguments):
    """A function that returns the seconds of one call, averaged over at least 0.3 s."""

    def measure():
        time.sleep(0.2)  # The idle threads of the other side's BLAS stop spinning.
        count, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < 0.3:
            function(*arguments)
            count += 1
        return elapsed / count

    return measure


def race(*timers, rounds=7):
    timers[0]()
    return np.median([[measure() for measure in timers] for _ in range(rounds)], axis=0)


def peak(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def row(work, peer, ours, theirs, note=""):
    times = (f"{t:.3g} s" if t >= 1 else f"{t * 1e3:.3g} ms" for t in (ours, theirs))
    print(
        "| {} | {} | {} | {} | {:.3g}× | {} |".format(work, peer, *times, theirs / ours, note),
        flush=True,
    )


def square(curves):
    for n in (8, 16, 32, 64, 100, 250, 500, 1000, 2000):
        pair, names = (
            gaussian(2, n, n),
            [k for k in workloads.LIBRARIES if k != "gsvd4py" or n <= 500],
        )
        times = race(*(timer(decomposer(k), *pair) for k in names), rounds=7)
        for name, seconds in zip(names, times, strict=True):
            curves.setdefault(name, {})[n] = seconds
            if name != "gsvdlib":
                row(f"square pair, {n} columns", name, times[0], seconds)


def variations():
    pair = gaussian(2, 1000, 1000)
    usual = timer(gsvdlib.gsvd, *pair)
    for kind in workloads.KINDS[1:]:
        row(
            f"1000 columns, {kind}",
            "ours, well-conditioned",
            *race(timer(gsvdlib.gsvd, *workloads.square_pair(kind, 1000)), usual),
        )
    row("`gsvdvals`, 1000 columns", "our `gsvd`", *race(timer(gsvdlib.gsvdvals, *pair), usual))
    A, B = map(np.asfortranarray, pair)
    ours, product = race(usual, timer(scipy.linalg.blas.dgemm, 1.0, A, B))
    # QR of A and B 8/3, the stack 4/3, Gram 1/3, eigenvectors 14/3, three
    # triangular products 3, the repairs 2, and U and V 4: about 18 n³ operations.
    row(
        "1000 columns",
        "one `dgemm`",
        ours,
        product,
        f"{18 / ours / (2 / product):.0%} of its {2 / product:.0f} GFlop/s",
    )


def tall():
    pair = gaussian(2, 20_000, 200)
    times = race(timer(gsvdlib.gsvd, *pair), timer(decomposer("easygsvd"), *pair))
    row(
        "two 20,000 × 200",
        "easygsvd",
        *times,
        f"{peak(gsvdlib.gsvd, *pair) / pair.nbytes:.1f}× the input's memory",
    )


def stack():
    pair, one = gaussian(2, 10_000, 8, 8), decomposer("gsvd4py")
    row(
        "10,000 pairs of 8 × 8",
        "loop over gsvd4py",
        *race(timer(gsvdlib.gsvd, *pair), timer(lambda: list(map(one, *pair)))),
    )


def wide():
    cases = {name: regularization.Wide() for name in [*regularization.PENALTIES, "scipy svd"]}
    for name, case in cases.items():
        case.setup(name, 100_000)
    calls = [partial(case.time_solve, name, 100_000) for name, case in cases.items()]
    *times, svd = race(*map(timer, calls), rounds=3)
    for name, call, seconds in zip(regularization.PENALTIES, calls, times, strict=False):
        row(
            f"200 × 100,000, {name}",
            "thin SVD",
            seconds,
            svd,
            f"{peak(call) / 1.6e8:.1f}× the data's memory",
        )


def reml(package):
    X, y, _ = workloads.spectra(240, 517)
    fit = partial(gsvdlib.peer.fit, X, y, gsvdlib.penalties.difference(517))
    times = race(timer(fit), lambda: workloads.fit_in_r(package, X, y)[0], rounds=3)
    ratio = workloads.fit_in_r(package, X, y)[1] / fit().alpha
    row(
        "`peer.fit`, REML, 240 × 517", f"R's {package}", *times, f"its alpha is {ratio:.3f} of ours"
    )


def ridge():
    fits = [workloads.ridge_by_leave_one_out(name) for name in ("gsvdlib", "scikit-learn")]
    gap = np.abs(fits[0]() - fits[1]()).max() / np.abs(fits[1]()).max()
    row(
        "ridge, leave-one-out",
        "`RidgeCV`",
        *race(*map(timer, fits)),
        f"coefficients agree to {gap:.0e}",
    )


def startup():
    cold = {
        name: partial(workloads.cold_seconds, code) for name, code in workloads.FIRST_CALLS.items()
    }
    row("import and first `gsvd`", "importing SciPy", *race(cold["gsvd"], cold["import scipy"]))
    print("First calls:", {name: f"{cold[name]():.1f} s" for name in list(cold)[2:]})


def sparse_pair():
    A, B, gamma = workloads.banded_pair(100_000)
    for which, expected in (("largest", gamma[:5]), ("smallest", gamma[-5:])):
        ours = partial(gsvdlib.gsvds, A, B, 5, which=which, rng=0)
        times = race(timer(ours), timer(large.five_by_eigsh, A, B, which), rounds=3)
        note = f"{peak(ours) / 1e6:.0f} MB, error {np.abs(ours().gamma / expected - 1).max():.0e}"
        row(f"`gsvds`, 5 {which}", "`eigsh`", *times, note)


def dask_pair():
    for rows in large.OutOfCore.params:
        print(f"Dask, {rows} rows:", large.out_of_core(rows), flush=True)


def draw(curves, file):
    from matplotlib.figure import Figure

    ax = Figure((6.4, 4), layout="constrained").subplots()
    for name, points in curves.items():
        ax.loglog(list(points), list(points.values()), "o-", label=name)
    ax.set(xlabel="columns of a square pair", ylabel="seconds")
    ax.grid(alpha=0.3)
    ax.legend()
    ax.figure.savefig(file, dpi=120)


if __name__ == "__main__":
    curves = {}
    parts = {
        "square": partial(square, curves), "variations": variations, "tall": tall, "stack": stack,
        "wide": wide, "mgcv": partial(reml, "mgcv"), "nlme": partial(reml, "nlme"), "ridge": ridge,
        "sparse": sparse_pair, "startup": startup, "dask": dask_pair,
    }  # fmt: skip
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--plot", metavar="FILE")
    options = parser.parse_args()
    print("| Work | Peer | Ours | Peer's | Speed-up | Note |\n|---|---|---|---|---|---|")
    for name in options.only:
        try:
            parts[name]()
        except NotImplementedError as reason:
            print(f"Skipped {name}: {reason}")
    if options.plot and curves:
        draw(curves, options.plot)
