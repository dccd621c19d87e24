"""Partially empirical eigenvectors for regression (Randolph, Harezlak and Feng, 2012).

`PEERRegressor`, the scikit-learn adapter, is loaded on first use.
"""

from typing import TYPE_CHECKING, Any

from ._comparisons import fpcr, goutis, pcr, ridge, stein
from ._estimators import fit, targeted
from ._result import Fit

if TYPE_CHECKING:
    from ._sklearn import PEERRegressor as PEERRegressor

# PEERRegressor is left out so that a star import works without its extra.
__all__ = ["Fit", "fit", "fpcr", "goutis", "pcr", "ridge", "stein", "targeted"]


def __getattr__(name: str) -> Any:
    if name == "PEERRegressor":
        from ._sklearn import PEERRegressor

        return PEERRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
