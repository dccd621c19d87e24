"""Imports of the packages that come with an extra."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this feature needs {module.partition('.')[0]}, which comes with the '{extra}' "
            f"extra: run pip install '.[{extra}]' in the gsvdlib checkout"
        ) from error
