"""The kernel as the controller sees it: its events, and the actions that change it."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from sidestep.core.config import Config
from sidestep.core.control import actions, events
from sidestep.core.errors import SetupError
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Interface, Interfaces
from sidestep.core.fib.policy import OwnerPolicy
from sidestep.core.fib.recursive.sieve import Mesh, Sieve
from sidestep.core.fib.routes import KernelRoute
from sidestep.core.prefixes import family_of, host_prefix
from sidestep.daemon.forward.handle import ForwarderHandle
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.links import working_links
from sidestep.daemon.kernel.mirror import EventSocket
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.policy import PolicyReader
from sidestep.daemon.kernel.routes import others_routes, stream_routes
from sidestep.daemon.kernel.rules import own_rules, write_rules
from sidestep.daemon.kernel.ruleset_watch import RulesetWatch
from sidestep.daemon.kernel.sysctl import Sysctls, hidden_next_hops, prepare_own_device
from sidestep.daemon.kernel.tunnel_filter import TunnelFilter, remove_tunnel_filter
from sidestep.daemon.kernel.writer import write_routes

_LARGEST_MTU = 65000
_WRITES_A_TURN = 1024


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


class Dataplane:
    def __init__(self, config: Config, on_policy_news: Callable[[], None]) -> None:
        """`on_policy_news` says that `prepare` may now have another result."""
        self.config, self._on_policy_news = config, on_policy_news
        self._netlink = Netlink(buffer=1 << 20)
        self.events = EventSocket(self._netlink.port)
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
        self._tables = {layout.MAIN_TABLE}
        """All that sidestep's routes have been in."""
        self._sieve = Sieve(config.tunnel.ranges)
        self._clear = self._sieve.clear

    async def start(self) -> None:
        """Make the tunnel, or raise `SetupError`. What a dead daemon left stays as it is."""
        self._interfaces = await self._devices.interfaces()
        self.adopted = any(interface.own for interface in self._interfaces.values())
        refuse_overlap(self.config, self._interfaces)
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

    async def dump(self, mesh: Mesh | None = None) -> events.KernelDumped:
        """Without a `mesh`, it is a controller's first."""
        own, leftovers = await asyncio.to_thread(self._dump_own, first=mesh is None)
        mesh = mesh or Mesh(self.config.recursive.max_routes)
        foreign = await asyncio.to_thread(self._sieve.sift, others_routes(), mesh)
        self._clear = self._sieve.clear
        self._interfaces = await self._devices.interfaces()
        state = self._interfaces, working_links(self._netlink), own_rules(self._netlink)
        return events.KernelDumped(
            tuple(own), tuple(foreign), *state, self._sieve.left_out, self._clear, leftovers
        )

    def _dump_own(self, *, first: bool) -> tuple[list[KernelRoute], dict[int, tuple[str, ...]]]:
        """The exits' tables can be huge, so where there are any, later dumps name the others."""
        own, leftovers = [], defaultdict(list)
        others = sorted(table for table in self._tables if table not in layout.EXIT_TABLES)
        named = not first and len(others) < len(self._tables)
        for route in stream_routes(others if named else (), layout.PROTOCOL):
            self._tables.add(route.table)
            if route.table in layout.EXIT_TABLES:
                leftovers[route.table].append(route.prefix)
            else:
                own.append(route)
        return own, {table: tuple(prefixes) for table, prefixes in leftovers.items() if first}

    async def changes(self) -> events.KernelChanged | None:
        news = self.events.drain()
        if news.settings:
            self._on_policy_news()
        rules, self._rules_written = news.rules or self._rules_written, False
        clear = None
        if self._clear is not None and news.routes:
            news.routes = [change for change in news.routes if self._sieve.passes(change.route)]
            if (still_clear := self._sieve.clear) != self._clear:
                clear = self._clear = still_clear
        others = news.interfaces or rules or news.unsure or news.damaged or clear is not None
        if not (news.routes or others):
            return None
        if news.interfaces:
            self._interfaces = await self._devices.interfaces()
        return events.KernelChanged(
            tuple(news.routes),
            self._interfaces if news.interfaces else None,
            working_links(self._netlink) if news.routes or news.interfaces else None,
            own_rules(self._netlink) if rules else None,
            news.flushed,
            news.unsure,
            clear,
            frozenset(news.damaged),
        )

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
        policy = OwnerPolicy()
        if links:
            policy = self._policy.read(links, self.config, action.colors, action.routed)
        try:
            tun = await self._prepare_forwarder()
            if self._filter and (action.links is not None or not self._filter.rules()):
                trusted = frozenset(link.index for link in filter(None, (*links, tun)))
                # Others may still have trees through a router that has just begun to filter.
                trusted = frozenset() if policy.filters else trusted
                self._filter.ensure(tunnel.port, tunnel.ranges, trusted)
            await self._prepare_devices({layout.TUNNEL_DEVICE, *action.devices}, links)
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
            await self._devices.set_up(tun, _LARGEST_MTU)
            self._interfaces = await self._devices.interfaces()
        return tun

    async def _prepare_devices(self, names: set[str], links: list[Interface]) -> None:
        tunnel, port = self._interfaces.get(layout.TUNNEL_DEVICE), self.config.tunnel.port
        # A packet that fitted the failed link must fit the tunnel; the outer packet may fragment.
        mtu = max((link.mtu for link in links), default=tunnel.mtu if tunnel else 1500)
        mtu = min(mtu, _LARGEST_MTU)
        for name in sorted(names):
            device = self._interfaces.get(name)
            if device and not device.own:
                raise SetupError(f"a device {name} exists that is not sidestep's; delete it")
            if device and device.tunnel_port not in (None, port):
                await self._devices.delete(device)
                device = None
            if device is None:
                await self._devices.create(name, port)
                device = (await self._devices.interfaces())[name]
            prepare_own_device(name)
            if not device.up or device.mtu != mtu:
                await self._devices.set_up(device, mtu)
                self._interfaces = await self._devices.interfaces()

    async def write_routes(self, action: actions.WriteRoutes) -> events.RoutesRefused | None:
        refusals = []
        self._tables.update(write.table for write in action.writes)
        for start in range(0, len(action.writes), _WRITES_A_TURN):
            if start:
                await asyncio.sleep(0)
            refusals += write_routes(self._netlink, action.writes[start : start + _WRITES_A_TURN])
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

    async def write_addresses(self, action: actions.WriteAddresses) -> events.WriteFailed | None:
        try:
            for changes, write in (
                (action.add, self._devices.add_address),
                (action.remove, self._devices.remove_address),
            ):
                for name, address in changes:
                    if name in self._interfaces:
                        await write(self._interfaces[name], address)
        except SetupError as error:
            return events.WriteFailed(str(error))
        return None

    async def resolve(self, action: actions.ResolveNeighbor) -> events.NeighborResolved | None:
        mac = await self._devices.hardware_address(action.ifindex, action.address)
        return events.NeighborResolved(action.ifindex, action.address, mac) if mac else None
