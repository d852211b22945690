"""Loads the daemon's libraries without the parts that it never uses, which would take 15 MB."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any, cast


def load_libraries() -> None:
    """To be called before anything else has imported them. Later it does nothing."""
    _import_without("asyncio", "ssl")
    _import_without("structlog", "rich")


def _import_without(library: str, optional: str) -> None:
    """The library takes the other for not installed. Whoever needs that later still gets it."""
    if optional not in sys.modules:
        sys.modules[optional] = cast(Any, None)
        try:
            import_module(library)
        finally:
            del sys.modules[optional]
