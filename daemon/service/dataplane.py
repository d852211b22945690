"""The kernel as the controller sees it: its events, and the actions that change it.

Each step compares what is there with what is wanted, and writes only the difference. So the same
code sets up a fresh router, mends what someone has deleted, and takes over from a dead daemon.
"""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from sidestep.core.config import Config
from sidestep.core.control import actions, events
from sidestep.core.errors import SetupError
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Interface, Interfaces
from sidestep.core.fib.policy import OperatorPolicy
from sidestep.core.prefixes import family_of, host_prefix
from sidestep.daemon import VERSION
from sidestep.daemon.children.handle import Child, spawn
from sidestep.daemon.detector import handover
from sidestep.daemon.forwarder.handle import ForwarderHandle
from sidestep.daemon.kernel.cleanup import sweep
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.links import working_links
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.notices import Notices
from sidestep.daemon.kernel.policy.reader import PolicyReader
from sidestep.daemon.kernel.policy.ruleset_watch import RulesetWatch
from sidestep.daemon.kernel.routes import stream_routes, write_routes
from sidestep.daemon.kernel.rules import own_rules, write_rules
from sidestep.daemon.kernel.sysctl import Sysctls, hidden_next_hops, prepare_own_device
from sidestep.daemon.kernel.tun import open_tun
from sidestep.daemon.kernel.tunnel_filter import TunnelFilter, remove_tunnel_filter

_LARGEST_MTU, _MARKER_MTU = 65000, 1500


def refuse_overlap(config: Config, interfaces: Interfaces) -> None:
    for interface in interfaces.values():
        for own in interface.addresses:
            if not interface.own and config.tunnel.ranges.covers(host_prefix(own.local)):
                family = family_of(own.local)
                raise SetupError(
                    f"{own.local} on {interface.name} lies in the color range "
                    f"{config.tunnel.ranges.network(family)}; set another "
                    f"ipv{family}_range under [tunnel], the same on every router"
                )


def refuse_shared_table() -> None:
    routes = stream_routes([layout.CLASS_TABLE])
    if route := next((route for route in routes if route.protocol != layout.PROTOCOL), None):
        raise SetupError(
            f"routing table {layout.CLASS_TABLE} has a route to {route.prefix}, and sidestep needs "
            "that table for itself; move your routes to another"
        )


class Dataplane:
    def __init__(self, config: Config, on_policy_news: Callable[[], None]) -> None:
        """`on_policy_news` says that `prepare` may now have another result."""
        self.config, self._on_policy_news = config, on_policy_news
        self._netlink = Netlink(buffer=1 << 20)
        self.events = Notices(self._netlink.port)
        self.adopted = False
        self._devices = Devices()
        self._filter = TunnelFilter() if config.tunnel.guard else None
        from_thread = partial(asyncio.get_running_loop().call_soon_threadsafe, on_policy_news)
        self._policy = PolicyReader(wait_seconds=0.02, on_change=from_thread)
        self._ruleset = RulesetWatch(on_policy_news)
        self._sysctls = Sysctls()
        self.forwarder = ForwarderHandle()
        self._interfaces: dict[str, Interface] = {}
        self._rules_written = False

    async def start(self) -> None:
        """Make the tunnel, or raise `SetupError`. What a dead daemon left goes on forwarding."""
        self._interfaces = await self._devices.interfaces()
        self.adopted = any(interface.own for interface in self._interfaces.values())
        refuse_overlap(self.config, self._interfaces)
        refuse_shared_table()
        if self._filter is None:
            remove_tunnel_filter()  # An earlier config may have had one.
        if error := (await self.prepare(actions.Prepare((), None, ()))).error:
            raise SetupError(error)

    def close(self) -> None:
        self.forwarder.stop()
        self._ruleset.close()
        for resource in (self.events.netlink, self._netlink, self._devices, self._policy):
            resource.close()
        if self._filter:
            self._filter.close()

    async def start_detector(self) -> Child:
        """Adopt a dead daemon's, or else start one, and clear what neither of the two wants."""
        port = self.config.tunnel.port
        identity, live, igp = f"{VERSION}-{port}", layout.LIVE_DEVICE, layout.IGP_DEVICE
        adopted = await asyncio.to_thread(handover.adopt, identity)
        links = (rule.table for rule in own_rules(self._netlink) if rule.vni)
        await sweep({layout.TREES_TABLE, layout.CLASS_TABLE, *links})
        if adopted:
            return Child(*adopted)
        with ExitStack() as stack:
            descriptors = []
            # Without a TUN device all else works, but a dead detector's holds outlive it.
            with suppress(SetupError):
                descriptors.append(open_tun(live))
                stack.callback(os.close, descriptors[0])
                self._devices.set_up((await self._devices.interfaces())[live], _MARKER_MTU)
            self._interfaces = await self._devices.interfaces()
            await self._prepare_devices({live, igp}, _MARKER_MTU)
            markers = (self._interfaces[name].index for name in (live, igp))
            return spawn(
                "sidestep.daemon.detector.process", [identity, port, *markers], descriptors
            )

    async def dump(self) -> events.KernelDumped:
        """The links come first: that waits for whatever is taking routes along unannounced."""
        self._interfaces, self._rules_written = await self._devices.interfaces(), False
        working, rules = working_links(self._netlink), own_rules(self._netlink)
        tables = layout.TREES_TABLE, *sorted({rule.table for rule in rules if rule.vni})
        trees = tuple(stream_routes(tables))
        own = frozenset(
            rule
            for rule in rules
            if rule.table in tables or rule.priority >= layout.STANDBY_PRIORITY
        )
        return events.KernelDumped(trees, self._interfaces, working, own)

    async def changes(self) -> events.KernelDumped | None:
        news = self.events.drain()
        if news.settings:
            self._on_policy_news()
        return await self.dump() if news.changed or self._rules_written else None

    async def prepare(self, action: actions.Prepare) -> events.Prepared:
        """The filter goes in before the device that it guards."""
        links = [self._interfaces[name] for name in action.links or () if name in self._interfaces]
        tunnel, excluded = self.config.tunnel, self.config.repair.exclude_interfaces
        error, sysctl_error = "", hidden_next_hops()
        try:
            names = (link.name for link in links if link.name not in excluded)
            self._sysctls.prepare(names, loosen=tunnel.cross_filters)
        except SetupError as refusal:
            sysctl_error = str(refusal)
        policy = OperatorPolicy()
        if links:
            policy = self._policy.read(links, self.config, action.colors, action.routed)
        try:
            tun = await self._prepare_forwarder()
            if self._filter and (action.links is not None or not self._filter.rules()):
                trusted = frozenset(link.index for link in filter(None, (*links, tun)))
                # Others may still have trees through a router that has just begun to filter.
                trusted = frozenset() if policy.filters else trusted
                self._filter.ensure(tunnel.port, tunnel.ranges, trusted)
            await self._prepare_devices({layout.TUNNEL_DEVICE, *action.devices}, self._mtu(links))
        except SetupError as refusal:
            error = str(refusal)
        return events.Prepared(action.links, policy, error, sysctl_error)

    async def _prepare_forwarder(self) -> Interface | None:
        """All else works without one, so `forwarder.error` alone tells why there is none."""
        name = layout.FORWARDER_DEVICE
        if not self.config.backtracks:
            self.forwarder.stop()
        elif not self.forwarder.running:
            self.forwarder.start()
            self._interfaces = await self._devices.interfaces()
        if not (self.forwarder.running and (tun := self._interfaces.get(name))):
            return None
        prepare_own_device(name)
        if not (tun.own and tun.up and tun.mtu == _LARGEST_MTU):
            self._devices.set_up(tun, _LARGEST_MTU)
            self._interfaces = await self._devices.interfaces()
        return tun

    def _mtu(self, links: list[Interface]) -> int:
        """A packet that fitted the failed link must fit the tunnel. The outer one may fragment."""
        tunnel = self._interfaces.get(layout.TUNNEL_DEVICE)
        mtu = max((link.mtu for link in links), default=tunnel.mtu if tunnel else 1500)
        return min(mtu, _LARGEST_MTU)

    async def _prepare_devices(self, names: set[str], mtu: int) -> None:
        port = self.config.tunnel.port
        for name in sorted(names):
            device = self._interfaces.get(name)
            if device and not device.own:
                raise SetupError(f"a device {name} exists that is not sidestep's; delete it")
            if device and device.tunnel_port not in (None, port):
                self._devices.delete(device)
                device = None
            if device is None:
                self._devices.create(name, port)
                device = (await self._devices.interfaces())[name]
            prepare_own_device(name)
            if not device.up or device.mtu != mtu:
                self._devices.set_up(device, mtu)
                self._interfaces = await self._devices.interfaces()

    def write_routes(self, action: actions.WriteRoutes) -> events.RoutesRefused | None:
        refusals = write_routes(self._netlink, action.writes)
        return events.RoutesRefused(tuple(refusals)) if refusals else None

    def write_rules(self, action: actions.WriteRules) -> events.WriteFailed | None:
        changes = dict.fromkeys(action.add, True) | dict.fromkeys(action.remove, False)
        self._rules_written = True
        if refusals := write_rules(self._netlink, changes.items()):
            return events.WriteFailed(
                f"cannot write the trees' rule: {min(refusals).text}; "
                "the kernel needs policy routing (CONFIG_IP_MULTIPLE_TABLES)"
            )
        return None

    def write_addresses(self, action: actions.WriteAddresses) -> events.WriteFailed | None:
        try:
            for changes, write in (
                (action.add, self._devices.add_address),
                (action.remove, self._devices.remove_address),
            ):
                for name, address in changes:
                    if name in self._interfaces:
                        write(self._interfaces[name], address)
        except SetupError as error:
            return events.WriteFailed(str(error))
        return None

    def resolve(self, action: actions.ResolveNeighbor) -> events.NeighborResolved | None:
        mac = self._devices.hardware_address(action.ifindex, action.address)
        return events.NeighborResolved(action.ifindex, action.address, mac) if mac else None
