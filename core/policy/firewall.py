"""Whether a firewall can touch the traffic that repairs carry, and whether it drops sidestep's.

The two questions are answered in different ways. For the first, any rule counts that does more than
accept, unless it can match only traffic that is never repaired. For the second, a sample packet is
walked through the chains, and a test that is not understood is taken to go either way.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import product

from sidestep.core.config import TunnelConfig
from sidestep.core.fib import layout
from sidestep.core.policy.ruleset import (
    PROTOCOLS,
    Chain,
    Device,
    Effect,
    Hook,
    Key,
    Packet,
    Rule,
    Test,
    Value,
    addresses,
)

TUNNEL = Device(layout.TUNNEL_DEVICE, layout.PROTOCOL)
_ABOUT_DEVICES = re.compile(
    r"\b([io]if(name|group|type|kind)?|ether|mac|devgroup|physdev|rpfilter)\b"
)
_ON_LINK = ("127.0.0.0/8", "::1", "fe80::/10", "224.0.0.0/4", "ff00::/8", "255.255.255.255")
_LINK_PROTOCOLS = ("igmp", "ospf", "pim", "vrrp")
_LINK_PORTS = ((67, 68), (546, 547), (3784, 3785), (6784, 6784))  # DHCP and BFD
_DISCOVERY_TYPES = ((130, 137), (141, 143))


class Firewall:
    def __init__(
        self,
        chains: Sequence[Chain],
        links: Sequence[Device],
        tunnel: TunnelConfig,
        families: Collection[int],
    ) -> None:
        """`links` are the IGP's, and `families` the IP versions that repairs carry."""
        self.links, self.tunnel, self._families = links, tunnel, sorted(families)
        self.passing = list(zip(links, [*links[1:], *links[:1]], strict=True)) * (len(links) > 1)
        """A sample of the ways through the router, with each link once on either side."""
        self._base = [c for c in chains if c.hook and set(c.families) & set(families)]
        colors = tuple(addresses(str(tunnel.ranges.network(family))) for family in (4, 6))
        on_link = tuple(map(addresses, _ON_LINK))
        own_ports = (tunnel.port, tunnel.port), (layout.PROBE_PORT, layout.QUESTION_PORT)
        self._unrepaired: dict[str, tuple[Value, ...]] = {
            Key.IIFNAME: ("lo", layout.FORWARDER_DEVICE),
            Key.OIFNAME: ("lo", layout.FORWARDER_DEVICE),
            Key.SADDR: on_link + colors,
            Key.DADDR: on_link + colors,
        }
        self._own_ports: dict[str, tuple[Value, ...]] = {Key.DPORT: own_ports}
        self._for_neighbors: dict[str, tuple[Value, ...]] = {
            Key.PROTOCOL: tuple((PROTOCOLS[name],) * 2 for name in _LINK_PROTOCOLS),
            Key.DPORT: own_ports + _LINK_PORTS,
            Key.ICMPV6_TYPE: _DISCOVERY_TYPES,
        }

    def filters(self) -> Iterator[str]:
        """The rules and policies that a repair could get round.

        On the forwarding path that is any which does more than accept. The router's own traffic
        meets its rules whatever way it takes, so there it is those that tell the ways apart.
        """
        for base in self._base:
            if base.hook in (Hook.INPUT, Hook.OUTPUT):
                yield from (rule.place for rule, laxer in self._unequal(base) if laxer)
            else:
                yield from self._acting(base)

    def shunning_tunnel(self) -> Iterator[Chain]:
        """The chains that may stop what passes on a link, once a repair takes it by the tunnel."""
        closed = set(self.closed_to_tunnel())
        return (base for base in self._base if base in closed or any(self._unequal(base)))

    def dropping(
        self, packet: Packet, source: Device | None, to: Device | None, *, surely: bool = True
    ) -> Iterator[Chain]:
        """The chains that drop a new flow between two devices. None is the router itself.

        Unless it must be sure, a test that cannot be told is taken to fail.
        """
        packet = {Key.STATE: "new", **packet, **_devices(source, to)}
        hooks = [Hook.PREROUTING if source else Hook.OUTPUT, Hook.POSTROUTING if to else Hook.INPUT]
        hooks += [Hook.FORWARD] * bool(source and to)

        @cache
        def outcomes(chain: Chain) -> frozenset[Effect]:
            found = set[Effect]()
            for rule in chain.rules:
                holds = _all_hold(rule.tests, packet)
                if holds is False or (holds is None and not surely) or rule.effect is Effect.ALTER:
                    continue
                ends = outcomes(rule.target) if rule.target else frozenset([rule.effect])
                goes_on = rule.effect is Effect.JUMP and Effect.RETURN in ends
                found |= ends - {Effect.RETURN} if goes_on else ends
                if holds and not goes_on:
                    return frozenset(found)
            return frozenset({*found, Effect.RETURN})

        for base in self._base:
            if base.hook in hooks and packet[Key.FAMILY] in base.families:
                fatal = {Effect.DROP, Effect.RETURN} if base.drops else {Effect.DROP}
                if outcomes(base) <= fatal:
                    yield base

    def dropping_tunnel(self, family: int) -> Iterator[Chain]:
        """The chains that surely drop tunnel packets from a link, coming in or passing through."""
        packet = udp(family, self.tunnel.port, self.tunnel.ranges.pair(family, 1).blue)
        for source, to in (*((link, None) for link in self.links), *self.passing):
            yield from self.dropping(packet, source, to)

    def closed_to_tunnel(self) -> Iterator[Chain]:
        """The chains that let flows on to a link and none into the tunnel. No proof shows that."""
        for family, (source, to) in product(self._families, self.passing):
            flow: Packet = {Key.FAMILY: family}
            anyhow = set(self.dropping(flow, source, to, surely=False))
            yield from (c for c in self.dropping(flow, source, TUNNEL) if c not in anyhow)

    def _acting(self, base: Chain) -> Iterator[str]:
        for rules in self._reached(base):
            yield from (rule.place for rule in rules if rule.effect in (Effect.DROP, Effect.ALTER))
        if base.drops:
            yield f"the drop policy of {base}"

    def _reached(self, base: Chain) -> Iterator[list[Rule]]:
        """Of each chain that repaired traffic can get to, the rules that can match it."""
        chains, seen = [base], {base}
        for chain in chains:
            yield (rules := list(filter(self._can_match, chain.rules)))
            for rule in rules:
                if rule.target and rule.target not in seen:
                    seen.add(rule.target)
                    chains.append(rule.target)

    def _can_match(self, rule: Rule) -> bool:
        """A neighbor's protocol needs no repair, but a rule that drops it may mean any sender."""
        harmless = self._for_neighbors if rule.effect is Effect.ACCEPT else self._own_ports
        is_udp = any(t.holds({Key.PROTOCOL: PROTOCOLS["tcp"]}) is False for t in rule.tests)
        return not any(
            test.confines(self._unrepaired)
            or (test.confines(harmless) and (is_udp or test.key != Key.DPORT))
            for test in rule.tests
        )

    def _unequal(self, base: Chain) -> Iterator[tuple[Rule, bool]]:
        """The rules that tell the links and the tunnel apart.

        Each comes with whether a repair may let more through because of it, and not just less.
        """
        for rules in self._reached(base) if any(self._acting(base)) and self.links else ():
            met: list[dict[object, Rule]] = []
            for device in (*self.links, TUNNEL):
                ends = (None, device) if base.hook is Hook.OUTPUT else (device, None)
                met.append({})
                for rule in rules:
                    where = [test for test in rule.tests if _ABOUT_DEVICES.search(test.key)]
                    holds = _all_hold(where, _devices(*ends))
                    if holds is None:
                        yield rule, True
                    elif holds:
                        rest = tuple(test for test in rule.tests if test not in where)
                        met[-1].setdefault((rest, rule.effect, rule.target), rule)
            *by_links, by_tunnel = met
            for key, count in Counter(key for found in met for key in found).items():
                if count < len(met):
                    rule = next(found[key] for found in met if key in found)
                    on_links = count - (key in by_tunnel)
                    stricter = {Effect.ACCEPT: len(by_links), Effect.DROP: 0}.get(rule.effect)
                    yield rule, on_links != stricter
            orders = {tuple(k for k in found if all(k in other for other in met)) for found in met}
            if len(orders) > 1:
                yield rules[0], True


def udp(family: int, port: int, to: str = "") -> Packet:
    packet: Packet = {Key.FAMILY: family, Key.PROTOCOL: PROTOCOLS["udp"], Key.DPORT: port}
    return {**packet, Key.DADDR: addresses(to)[0]} if to else packet


def _devices(source: Device | None, to: Device | None) -> Packet:
    keys = Key.IIFNAME, Key.IIFGROUP, Key.OIFNAME, Key.OIFGROUP
    return dict(zip(keys, (*(source or Device("")), *(to or Device(""))), strict=True))


def _all_hold(tests: Sequence[Test], packet: Packet) -> bool | None:
    results = {test.holds(packet) for test in tests}
    return False if False in results else None if None in results else True
