"""Whether packets can backtrack at this router and its neighbors. All else works without that."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from sidestep.core.config import Config
from sidestep.core.errors import SetupError
from sidestep.core.fib.layout import FORWARDER_PORT
from sidestep.daemon.check.finding import Findings, passed, warned
from sidestep.daemon.check.machine import is_bound
from sidestep.daemon.kernel.tun import open_clone_device

_WITHOUT = "so a packet that meets a second failure"


def inspect(config: Config, status: Mapping[str, Any] | None) -> Findings:
    if not config.backtracks:
        yield passed("backtracking", "the config turns it off")
        return
    forwarder = status.get("backtracking") if status else None
    error = forwarder["error"] if forwarder else _obstacle()
    if error:
        yield warned("backtracking", f"there is no forwarder, {_WITHOUT} is lost: {error}")
    elif forwarder and (unheard := ", ".join(forwarder["unheard"])):
        yield warned(
            "backtracking",
            f"no forwarder is heard at {unheard}, {_WITHOUT} cannot go that way",
            f"Run `sidestep check` there. It needs this release, and UDP port {FORWARDER_PORT} "
            "open on the link at both ends.",
        )
    elif forwarder:
        yield passed("backtracking", "each neighbor in the island has a forwarder")
    else:
        yield passed("backtracking", "the kernel has TUN devices")


def _obstacle() -> str:
    try:
        os.close(open_clone_device())
    except SetupError as error:
        return str(error)
    return f"UDP port {FORWARDER_PORT} is taken" if is_bound(FORWARDER_PORT) else ""
