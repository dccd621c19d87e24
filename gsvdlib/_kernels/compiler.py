"""How kernels are compiled and run in parallel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where any folder is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


def run_in_slices(work: Callable[[slice], None], count: int, step: int) -> None:
    """Call `work` on consecutive slices of ``range(count)``, in NUMBA_NUM_THREADS threads.

    The threads are Python's and last for one call. Of numba's own threading layers, the one
    that is always present aborts under concurrent callers, and GNU OpenMP aborts after a fork.
    """
    slices = [slice(start, min(count, start + step)) for start in range(0, count, step)]
    threads = min(len(slices), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        for piece in slices:
            work(piece)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, slices))
