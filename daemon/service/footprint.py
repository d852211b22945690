"""Keeps the daemon small, and behind the IGP in the queue for a core."""

from __future__ import annotations

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, cast

NICENESS = 5
"""A third of an ordinary process's weight, so a busy machine slows the work but never stops it."""


def load_libraries() -> None:
    """Without optional parts that would take megabytes. It must be the first to import them."""
    unused = {"asyncio": "ssl", "structlog": "rich"}
    if find_spec("_sha2") or find_spec("_sha256"):  # Some builds of Python have only OpenSSL's.
        unused["hashlib"] = "_hashlib"
    for library, optional in unused.items():
        if optional not in sys.modules:
            # The library takes the other for not installed. Whoever needs that later still gets it.
            sys.modules[optional] = cast(Any, None)
            try:
                import_module(library)
            finally:
                del sys.modules[optional]
    if "pyroute2" not in sys.modules and (spec := find_spec("pyroute2")):
        # The package's own file does little but import all its modules, from Wi-Fi to a database.
        # Registering the package without running that file leaves each to be imported by name.
        sys.modules["pyroute2"] = module_from_spec(spec)
        import_module("pyroute2.config.log")


def yielding_threads() -> ThreadPoolExecutor:
    """For computing and parsing, which a failure sets off just when the IGP's BFD must be on time.

    That work can wait, since the repairs are in the detector's hands before anything fails. The
    main thread keeps its own nice value, because the detector and the forwarder inherit it.
    """
    niceness = min(os.nice(0) + NICENESS, 19)

    def lower_thread() -> None:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), niceness)

    # Where the kernel shares cores out among sessions first, only the session's value counts
    # against the IGP. A session that the daemon does not lead is its user's, and is left alone.
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(niceness))
    return ThreadPoolExecutor(initializer=lower_thread)
