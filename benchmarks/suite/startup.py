"""Import and compilation, which the other benchmarks leave out."""

from .workloads import FIRST_CALLS, cold_seconds


class EmptyCache:
    params = list(FIRST_CALLS)
    param_names = ("call",)
    unit = "seconds"

    def track_first_call(self, call):
        return cold_seconds(FIRST_CALLS[call])
