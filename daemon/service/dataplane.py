"""Keeps the kernel equal to what is wanted: devices, guard, settings, routes, rules, addresses.

They go in in that order, so that a router advertises its colors only once it can carry them.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from ipaddress import ip_address

from sidestep.core.config import Config
from sidestep.core.errors import SetupError
from sidestep.core.fib import layout
from sidestep.core.fib.desired import DesiredFib
from sidestep.core.fib.failures import ActiveFailures
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.main_table import MainTable
from sidestep.core.fib.routes import NOTHING
from sidestep.core.fib.targets import family_of, host_prefix
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.mirror import EventSocket, KernelEvents, dump_routes
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.rules import Rule, own_rules, working_links
from sidestep.daemon.kernel.sysctl import Sysctls, prepare_own_device
from sidestep.daemon.kernel.tunnel_filter import TunnelFilter, remove_tunnel_filter
from sidestep.daemon.kernel.writer import RouteWriter

AUDIT_SECONDS = 30.0
SECOND_LOOK_SECONDS = 2.0
SETTLE_SECONDS = 0.2
"""A link's routes go with it unannounced, so a dump follows this long after each link change."""


def refuse_overlap(config: Config, interfaces: Mapping[str, Interface]) -> None:
    for interface in interfaces.values():
        for own in interface.addresses:
            if not interface.own and config.tunnel.ranges.covers(host_prefix(own.local)):
                family = family_of(own.local)
                raise SetupError(
                    f"{own.local} on {interface.name} lies in the color range "
                    f"{config.tunnel.ranges.network(family)}; set another "
                    f"ipv{family}_range under [tunnel], the same on every router"
                )


class Dataplane:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._netlink = Netlink(buffer=1 << 20)
        self.events = EventSocket(self._netlink.port)
        self.writer = RouteWriter(self._netlink)
        self.devices = Devices()
        self.main = MainTable()
        self.interfaces: dict[str, Interface] = {}
        self.working: set[int] = set()
        self.wanted: DesiredFib | None = None
        self.dirty: set[str] = set()
        self.audit_at = 0.0
        self.adopted = False
        self.unset = ""
        """Why a sysctl could not be set. Pins work without, so it does not stop the plan."""
        self._guard = TunnelFilter() if config.tunnel.guard else None
        self._sysctls = Sysctls()
        self._trouble = ActiveFailures()
        self._rules: set[Rule] | None = None

    async def start(self) -> None:
        """Adopt what a dead daemon left. Its routes and rules stay until there is a plan."""
        self.interfaces = await self.devices.interfaces()
        self.working = working_links(self._netlink)
        self.adopted = any(interface.own for interface in self.interfaces.values())
        refuse_overlap(self.config, self.interfaces)
        if self._guard is None:
            remove_tunnel_filter()  # An earlier config may have had one.
        await self.audit()

    def close(self) -> None:
        for resource in (self.events.netlink, self._netlink, self.devices, self._guard):
            if resource:
                resource.close()

    def recently_alive(self) -> bool:
        """Whether a dead daemon's color addresses have not yet run out."""
        own = (a.local for i in self.interfaces.values() if i.own for a in i.addresses)
        return any(self.config.tunnel.ranges.covers(host_prefix(address)) for address in own)

    async def listen(self) -> KernelEvents:
        """Take in the kernel's events. `interfaces` is set only if something really changed."""
        news = self.events.drain(self.main)
        self.dirty |= news.prefixes
        if news.rules:
            self._rules = None
        if news.unsure:
            self.audit_at = min(self.audit_at, time.monotonic())
        before = self.working, self.interfaces
        # The kernel can report an IPv6 route's end before the carrier loss that caused it.
        if news.prefixes or news.interfaces:
            self.working = working_links(self._netlink)
        if news.interfaces:
            self.interfaces = await self.devices.interfaces()
        news.interfaces = before != (self.working, self.interfaces)
        if news.interfaces or news.flushed:
            self.audit_at = min(self.audit_at, time.monotonic() + SETTLE_SECONDS)
        return news

    async def audit(self) -> None:
        """Read all routes afresh, and mark for writing whatever is not as it was thought to be."""
        self.audit_at = time.monotonic() + AUDIT_SECONDS
        own, foreign = await asyncio.to_thread(dump_routes)
        changed = self.main.replace(MainTable(foreign))
        self.dirty |= changed | self.writer.adopt(own)
        # An IPv6 dump can skip routes when the table changes under it, so look twice.
        if any(":" in prefix and prefix not in self.main.routes for prefix in changed):
            self.audit_at = time.monotonic() + SECOND_LOOK_SECONDS
        self.working = working_links(self._netlink)
        self._rules = None

    def want(self, wanted: DesiredFib) -> None:
        self.wanted = wanted
        self.dirty.update(wanted.decision.routes, wanted.trees)
        self.dirty.update(self.main.routes, self.writer.installed)

    async def prepare(self, devices: set[str], links: set[str] | None) -> bool:
        """Make sure of the guard, the settings and the devices; say whether a device was made.

        `links` are the IGP's interfaces, or None while they are not known.
        """
        present = [self.interfaces[name] for name in links or () if name in self.interfaces]
        self._guard_tunnel(None if links is None else frozenset(link.index for link in present))
        excluded = self.config.repair.exclude_interfaces
        try:
            self._sysctls.prepare(link.name for link in present if link.name not in excluded)
            self.unset = ""
        except SetupError as error:
            self.unset = str(error)
        tunnel, changed = self.interfaces.get(layout.TUNNEL_DEVICE), False
        # A packet that fitted the failed link must fit the tunnel; the outer packet may fragment.
        mtu = min(
            max((link.mtu for link in present), default=tunnel.mtu if tunnel else 1500), 65000
        )
        for name in sorted(devices | {layout.TUNNEL_DEVICE}):
            device = self.interfaces.get(name)
            if device and not device.own:
                raise SetupError(f"a device {name} exists that is not sidestep's; delete it")
            if device and device.tunnel_port not in (None, self.config.tunnel.port):
                await self.devices.delete(device)
                device = None
            if device is None:
                await self.devices.create(name, self.config.tunnel.port)
                device = (await self.devices.interfaces())[name]
            if not device.up or device.mtu != mtu:
                prepare_own_device(name)
                await self.devices.set_up(device, mtu)
                changed = True
        if changed:
            self.interfaces = await self.devices.interfaces()
        return changed

    def _guard_tunnel(self, links: frozenset[int] | None) -> None:
        if self._guard and (links is not None or not self._guard.rules()):
            tunnel = self.config.tunnel
            self._guard.ensure(tunnel.port, tunnel.ranges, links or frozenset())

    def guard_intact(self) -> bool:
        return self._guard is None or self._guard.intact()

    async def write_routes(self, trouble: ActiveFailures) -> None:
        if (wanted := self.wanted) is None:
            await self._drop_orphans(trouble)
            return
        old, self._trouble = self._trouble, trouble
        if old.tables - trouble.tables or (trouble.tables and old.latest is not trouble.latest):
            self.dirty.update(wanted.decision.routes)
        if self.dirty:
            dirty, self.dirty = self.dirty, set()
            routes, installed = self.main.routes, self.writer.installed
            trees_first = [*(dirty & wanted.trees.keys()), *(dirty - wanted.trees.keys())]
            await self.writer.apply(
                {
                    p: wanted.entries(p, routes.get(p, ()), installed.get(p, NOTHING), trouble)
                    for p in trees_first
                }
            )

    async def _drop_orphans(self, trouble: ActiveFailures) -> None:
        """Even with no plan yet, an adopted standby must go when the IGP withdraws its prefix."""
        dirty, self.dirty = self.dirty, set()
        orphans = {}
        for prefix in dirty - self.main.routes.keys():
            entries = self.writer.installed.get(prefix, NOTHING)
            ports = set(filter(None, map(layout.port_of, entries)))
            if ports <= self.working and trouble.tables.isdisjoint(entries):
                orphans[prefix] = {t: entries[t] for t in entries if t == layout.TREES_TABLE}
        await self.writer.apply(orphans)

    def write_rules(self) -> None:
        if self.wanted is None:
            return
        ranges = self.config.tunnel.ranges
        wanted = {
            Rule(layout.TREES_PRIORITY, family, layout.TREES_TABLE, str(ranges.network(family)))
            for family, default in ((4, "0.0.0.0/0"), (6, "::/0"))
            if default in self.wanted.trees
        }
        if self._rules is None:
            self._rules = {r for r in own_rules(self._netlink) if r.table == layout.TREES_TABLE}
        messages = [rule.message(add=True) for rule in wanted - self._rules]
        messages += [rule.message(add=False) for rule in self._rules - wanted]
        self._rules = None if messages else wanted
        if messages and (refusals := self._netlink.write(messages)):
            raise SetupError(
                f"cannot write the trees' rule: {min(refusals.values()).text}; "
                "the kernel needs policy routing (CONFIG_IP_MULTIPLE_TABLES)"
            )

    async def write_addresses(self, wanted: Mapping[str, frozenset[str]]) -> None:
        for device in [interface for interface in self.interfaces.values() if interface.own]:
            addresses = wanted.get(device.name, frozenset())
            present = {a.local for a in device.addresses if not ip_address(a.local).is_link_local}
            for address in present - addresses:
                await self.devices.remove_address(device, address)
            for address in sorted(addresses - {a.local for a in device.addresses if not a.expires}):
                await self.devices.add_address(device, address)
