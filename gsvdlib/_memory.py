"""Refusal of dense arrays that cannot fit in memory."""

import contextlib
import math
import os
import sys
from pathlib import Path

from numpy import dtype as as_dtype
from numpy.typing import DTypeLike

_ALWAYS_FITS = 2**27
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The most bytes that this process could hold, or infinity if the system doesn't say."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(what: str, entries: int, dtype: DTypeLike, advice: str = "") -> None:
    """Raise MemoryError, with the size, if `entries` numbers cannot fit."""
    needed = entries * as_dtype(dtype).itemsize
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit()):
        raise MemoryError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of dense arrays, but memory "
            f"holds {limit / 2**30:,.1f} GiB" + (f"; {advice}" if advice else "")
        )
