"""Tells when the nftables ruleset has changed. Legacy iptables sends no such news."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress

from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.nftables import NETLINK_NETFILTER

_NFTABLES_GROUP = 0x40
_QUIET_SECONDS = 0.1
"""A script loads a firewall in many steps, and only the last counts."""


class RulesetWatch:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change, self._loop = on_change, asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._events: Netlink | None = None
        with suppress(OSError):  # The kernel may lack nftables.
            self._events = events = Netlink(NETLINK_NETFILTER, groups=_NFTABLES_GROUP)
            self._loop.add_reader(events.socket, self._read, events)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._events:
            self._loop.remove_reader(self._events.socket)
            self._events.close()

    def _read(self, events: Netlink) -> None:
        events.events()
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(_QUIET_SECONDS, self._on_change)
