"""One look at the sources and the kernel that writes nothing: for `run --dry-run` and `check`.

The real detector is given the plan and the main table, and its writes are kept instead of made.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from itertools import count

from sidestep.core.config import Config
from sidestep.core.control.evidence import watch_for
from sidestep.core.control.kernel import wanted_trees
from sidestep.core.control.offering import Offering
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.control.status import reasons_for
from sidestep.core.decision import DecisionProcess
from sidestep.core.detector import messages
from sidestep.core.detector.detector import Detector
from sidestep.core.fib import layout
from sidestep.core.fib.classes import Classes
from sidestep.core.fib.groups import Markers, Member
from sidestep.core.fib.interfaces import Interface, Interfaces
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import THROW, Hop, Kind, RouteWrite, Target
from sidestep.core.fib.rules import Rule
from sidestep.core.prefixes import prefix_bits
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.policy.reader import PolicyReader
from sidestep.daemon.kernel.routes import others_routes, stream_routes
from sidestep.daemon.kernel.sysctl import needed
from sidestep.daemon.sources.base import Source, SourceError

PATIENCE_SECONDS = 1.0
"""A file must lie still for a moment before it is read."""


class DryRun:
    def __init__(
        self,
        plan: ResolvedPlan,
        interfaces: dict[str, Interface],
        colors: OwnColors,
        overruled: frozenset[str],
        failing: Collection[str],
    ) -> None:
        self.config, self.fib, self.interfaces, self.colors = plan.config, plan, interfaces, colors
        self.routed = plan.decision.routed(overruled)
        self._routes: dict[str, Target] = {}
        self._members: dict[int, Member] = {}
        self._groups: dict[int, messages.WriteGroup] = {}
        self._devices = {link.index for link in interfaces.values() if link.own}
        orders: list[messages.Input] = []
        self._offering = offering = Offering(orders.append)
        offering.follow(plan, plan.decision, overruled, {})
        watch = watch_for(plan, offering.offers, can_prove=True)
        working = frozenset(link.index for link in interfaces.values() if link.up)
        self._run([messages.LinksSeen(working), watch, *orders])
        proofs = {path: Proof.FAILED for path in watch.paths if path.destination in failing}
        self.standings = offering.standings
        self.unprotected = reasons_for(plan, offering.standings, overruled, proofs, ())
        self._trees = wanted_trees(plan, (), offering.in_color_range)

    def _run(self, inputs: list[messages.Input]) -> None:
        names = layout.LIVE_DEVICE, layout.IGP_DEVICE
        detector = Detector(Markers(*(self.interfaces[name].index for name in names)))
        busy = True
        for now in count():
            outputs = [output for event in inputs for output in detector.handle(event, now)]
            inputs = []
            for output in (*outputs, *detector.advance(now)):
                match output:
                    case messages.DumpRoutes():
                        inputs.append(messages.RoutesDumped(tuple(others_routes()), last=True))
                    case RouteWrite(_, prefix, target) if target:
                        self._routes[prefix] = target
                    case RouteWrite(_, prefix):
                        self._routes.pop(prefix, None)
                    case messages.WriteMember(number, member):
                        self._members[number] = member
                    case messages.WriteGroup():
                        self._groups[output.id] = output
                    case messages.Standings():
                        self._offering.reported(output, self.config.tunnel.ranges)
                    case messages.Progress():
                        busy = output.busy
            if not (busy or inputs):
                return

    @property
    def links(self) -> list[Interface]:
        return _links(self.fib.resolver, self.interfaces)

    def differences(self) -> list[str]:
        """The prefixes for which the kernel does not hold what a fresh computation wants.

        Tunnels are left out, since they come and go with their proofs, and so are shares.
        """

        def plain(hops: Iterable[Hop]) -> list[Hop]:
            return [hop for hop in hops if hop.ifindex not in self._devices]

        trees = {route.prefix: route.target for route in stream_routes([layout.TREES_TABLE])}
        found = [p for p in {*trees, *self._trees} if trees.get(p) != self._trees.get(p)]
        filed = stream_routes([layout.CLASS_TABLE])
        held = {each.prefix: each.target for each in filed if each.metric != layout.SHARE_METRIC}
        for prefix in self.fib.decision.routes:
            wanted, present = self._routes.get(prefix, THROW), held.get(prefix, THROW)
            weights = self._groups[wanted.group].weights if wanted.group else ()
            if plain(present.hops) != plain(self._members[number].hop for number, _ in weights):
                found.append(prefix)
        return sorted(found)

    def commands(self) -> list[str]:
        """What the daemon would install, in the words of `ip` and `sysctl`."""
        tunnel = self.config.tunnel
        lines = [
            f"ip link add {layout.TUNNEL_DEVICE} up type vxlan gpe external dstport {tunnel.port}",
            f"ip link add {layout.IGP_DEVICE} up group {layout.IGP_GROUP} type ifb",
        ]
        lines += [f"ip link add {name} up type ifb" for name in sorted(self.colors.by_device)[1:]]
        tuns = layout.LIVE_DEVICE, *[layout.FORWARDER_DEVICE] * self.fib.backtracks
        lines += [f"ip tuntap add {name} mode tun" for name in tuns]
        for link in self.links:
            if link.name not in self.config.repair.exclude_interfaces:
                lines += [
                    f"sysctl net/ipv{f}/conf/{link.name}/{k}={v}"
                    for f, k, v in needed(link.name, loosen=tunnel.cross_filters)
                ]
        lines += self._nexthops()
        for table, routes in (
            (layout.TREES_TABLE, self._trees),
            *self.fib.links.items(),
            (layout.CLASS_TABLE, self._routes),
        ):
            lines += [self._route(table, p, routes[p]) for p in sorted(routes, key=prefix_bits)]
        lines += map(_rule, sorted(self.fib.rules))
        for device, addresses in sorted(self.colors.by_device.items()):
            lines += [f"ip address add {address} dev {device}" for address in sorted(addresses)]
        return lines

    def _nexthops(self) -> Iterator[str]:
        for number, (family, hop, tunnel, *_) in self._members.items():
            words = [f"ip -{6 if ':' in hop.gateway else family} nexthop add id {number}"]
            if tunnel:
                words += [f"encap {'ip6' if ':' in tunnel.destination else 'ip'} id {tunnel.vni}"]
                words += [f"dst {tunnel.destination}", tunnel.source and f"src {tunnel.source}"]
            yield " ".join(filter(None, (*words, self._hop(hop))))
        for number, weights, ordered in self._groups.values():
            members = "/".join(f"{member},{weight}" for member, weight in weights)
            kind = " type resilient buckets 1 idle_timer 0" * ordered
            yield f"ip nexthop add id {number} group {members}{kind}"

    def _route(self, table: int, prefix: str, target: Target) -> str:
        kind = "" if target.kind == Kind.UNICAST else Kind(target.kind).name.lower()
        words = ["ip route add", kind, prefix, f"table {table} metric {layout.TABLE_METRIC}"]
        words += [target.source and f"src {target.source}", f"mtu {target.mtu}" * bool(target.mtu)]
        words += [f"nhid {target.group}" * bool(target.group)]
        words += ["nexthop " * (len(target.hops) > 1) + self._hop(hop) for hop in target.hops]
        return " ".join(filter(None, words))

    def _hop(self, hop: Hop) -> str:
        name = next(name for name, link in self.interfaces.items() if link.index == hop.ifindex)
        return f"via {hop.gateway} " * bool(hop.gateway) + f"dev {name}"


def _rule(rule: Rule) -> str:
    words = [f"ip -{rule.family} rule add priority {rule.priority}"]
    words += [rule.source and f"from {rule.source}"]
    words += [f"tun_id {rule.vni}" * bool(rule.vni), rule.destination and f"to {rule.destination}"]
    words += [f"lookup {rule.table}"]
    words += [f"suppress_ifgroup {layout.IGP_GROUP}" * rule.skips_the_igps]
    return " ".join(filter(None, words))


async def read_patiently(source: Source) -> Snapshot:
    deadline = time.monotonic() + (0 if source.live else PATIENCE_SECONDS)
    while True:
        try:
            return await source.read()
        except SourceError:
            if time.monotonic() >= deadline:
                raise
        await asyncio.sleep(0.1)


def _links(resolver: NextHopResolver, interfaces: Interfaces) -> list[Interface]:
    names = {hop.adjacency.interface for hop in resolver.hops.values()}
    return [interfaces[name] for name in sorted(names)]


async def dry_run(
    config: Config, snapshots: list[Snapshot], *, joined: bool = False, failing: Iterable[str] = ()
) -> DryRun:
    """The state that the daemon should reach. Unless it has `joined`, its colors are assumed.

    `failing` are the color addresses of the tunnels that are known not to work.
    """
    with Devices() as devices:
        interfaces = await devices.interfaces()
    spare = max(interface.index for interface in interfaces.values()) + 1
    devices_to_be = [layout.TUNNEL_DEVICE, layout.IGP_DEVICE, layout.LIVE_DEVICE]
    devices_to_be += [layout.FORWARDER_DEVICE] * (config.backtracks and not joined)
    for index, name in enumerate(devices_to_be, spare):
        interfaces.setdefault(name, Interface(index, name, own=True, point_to_point=True))
    decision = DecisionProcess(config, pretend_member=not joined).study(snapshots)
    colors = OwnColors()
    colors.update(decision, interfaces, config)
    resolver = NextHopResolver(decision, interfaces, guess=not config.live)
    overruled = frozenset[str]().union(*(snapshot.overruled for snapshot in snapshots))
    with closing(PolicyReader()) as reader:
        policy = reader.read(
            _links(resolver, interfaces), config, decision.others_colors, decision.routed(overruled)
        )
    plan = ResolvedPlan(Classes(decision), resolver, interfaces, config, colors.addresses, policy)
    return DryRun(plan, interfaces, colors, overruled, set(failing))
