"""Loads the daemon's libraries without the parts that it never uses, which would take 15 MB."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from typing import Any, cast


def load_libraries() -> None:
    """To be called before anything else has imported them. Later it does nothing."""
    _import_without("asyncio", "ssl")
    _import_without("structlog", "rich")
    if "pyroute2" not in sys.modules and (spec := find_spec("pyroute2")):
        # The package's own file does little but import all its modules, from Wi-Fi to a database.
        # Registering the package without running that file leaves each to be imported by name.
        sys.modules["pyroute2"] = module_from_spec(spec)
        import_module("pyroute2.config.log")


def _import_without(library: str, optional: str) -> None:
    """The library takes the other for not installed. Whoever needs that later still gets it."""
    if optional not in sys.modules:
        sys.modules[optional] = cast(Any, None)
        try:
            import_module(library)
        finally:
            del sys.modules[optional]
