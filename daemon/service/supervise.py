"""The daemon as a process: its lock, signals, control socket, metrics, and word to systemd."""

from __future__ import annotations

import asyncio
import os
import signal
import time
from contextlib import AsyncExitStack
from operator import attrgetter
from pathlib import Path

from sidestep.core.config import Config
from sidestep.core.control.events import ConfigRejected, StopRequested
from sidestep.core.errors import InputError, SetupError, SidestepError
from sidestep.daemon.config import load_config
from sidestep.daemon.kernel.access import claim_namespace, require_capability
from sidestep.daemon.kernel.cleanup import remove_all
from sidestep.daemon.service.footprint import yielding_threads
from sidestep.daemon.service.log import configure_logging, log
from sidestep.daemon.service.shell import Daemon
from sidestep.daemon.service.show.server import serving
from sidestep.daemon.service.show.status import status
from sidestep.daemon.service.show.views import neighbors, views_of
from sidestep.daemon.service.systemd import notify

STUCK_SECONDS = 20
"""A loop that has not turned for this long no longer feeds the watchdog."""

_NEED_A_RESTART = (
    "control_socket",
    "control_group",
    "live",
    "metrics",
    "tunnel.port",
    "tunnel.ipv4_range",
    "tunnel.ipv6_range",
    "tunnel.guard",
)


def _require_privileges(config: Config) -> None:
    require_capability("CAP_NET_ADMIN", "program the kernel's routes")
    if config.detect.enabled:
        require_capability("CAP_NET_RAW", "send probes (or set enabled = false under [detect])")


def _stop(daemon: Daemon) -> None:
    notify("STOPPING=1")
    daemon.post(StopRequested())


async def _reload(daemon: Daemon, path: Path | None) -> None:
    notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
    refusal = ""
    try:
        config = load_config(path)
        _require_privileges(config)
        for key in _NEED_A_RESTART:
            if attrgetter(key)(config) != attrgetter(key)(daemon.config):
                name = "the kind of source" if key == "live" else key
                raise InputError(f"{name} can change only with a restart")
    except SidestepError as error:
        daemon.post(ConfigRejected(refusal := str(error)))
    else:
        configure_logging(config.log_level)
        await daemon.reconfigure(config)
    daemon.journal.reloads, daemon.journal.reload_error = daemon.journal.reloads + 1, refusal
    notify("READY=1")


async def _feed_the_watchdog(daemon: Daemon) -> None:
    while "NOTIFY_SOCKET" in os.environ:
        if time.monotonic() < daemon.last_turn + STUCK_SECONDS:
            now = status(daemon)
            summary = f"{now['state']}, {now['protected']} of {now['prefixes']} protected"
            notify(f"WATCHDOG=1\nSTATUS={summary}")
        await asyncio.sleep(1)


async def _run(daemon: Daemon, path: Path | None) -> None:
    config, loop, hangup = daemon.config, asyncio.get_running_loop(), asyncio.Event()

    async def reload_when_asked() -> None:
        while await hangup.wait():
            hangup.clear()
            await _reload(daemon, path)

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, _stop, daemon)
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    await daemon.start()
    async with AsyncExitStack() as stack:
        control = Path(config.control_socket), config.control_group, views_of(daemon)
        await stack.enter_async_context(serving(*control))
        if config.metrics.enabled:
            from sidestep.daemon.service.show.metrics import Exporter

            exporter = Exporter(config.metrics, lambda: (status(daemon), neighbors(daemon)))
            stack.callback(exporter.close)
        stack.callback(asyncio.create_task(_feed_the_watchdog(daemon)).cancel)
        stack.callback(asyncio.create_task(reload_when_asked()).cancel)
        log.info("started", socket=config.control_socket, adopted=daemon.plane.adopted)
        notify("READY=1")
        await daemon.run()


async def serve(config: Config, path: Path | None) -> None:
    """Run until a signal says stop, then leave the kernel as it was found.

    A crash removes nothing: the installed state goes on forwarding, for the next daemon to adopt.
    """
    _require_privileges(config)
    configure_logging(config.log_level)
    asyncio.get_running_loop().set_default_executor(yielding_threads())
    with claim_namespace():
        daemon, for_good = Daemon(config), False
        try:
            await _run(daemon, path)
            for_good = True
        except SetupError:
            for_good = not daemon.plane.adopted
            raise
        finally:
            await daemon.close(for_good=for_good)
            removed = await remove_all() if for_good else {}
        log.info("stopped", **removed)
