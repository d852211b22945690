"""A model of one router's kernel: IPv4 interfaces, rules, tables, nexthops, and the look-up.

`ignore_routes_with_linkdown` is always on. tests/lab/test_model_kernel.py holds it to Linux.
"""

from dataclasses import replace
from enum import IntEnum
from functools import cache
from ipaddress import ip_address, ip_interface, ip_network

from sidestep.core.detector import messages
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.layout import CLASS_TABLE, MAIN_TABLE, PROTOCOL, SHARE_METRIC, TABLE_METRIC
from sidestep.core.fib.routes import (
    Hop,
    KernelRoute,
    Kind,
    Refusal,
    RouteChange,
    RouteWrite,
    Target,
)
from sidestep.core.fib.rules import Rule
from tests.simulation.nexthops import Nexthops, is_own

CONNECTED, STATIC, BIRD, ZEBRA_BGP, ZEBRA_OSPF, ZEBRA_STATIC = 2, 4, 12, 186, 188, 196
LOCAL = Target(Kind.LOCAL)
CLASS_RULE = Rule(layout.CLASS_PRIORITY, 4, CLASS_TABLE)
_MAIN_RULE = Rule(32766, 4, MAIN_TABLE)
_LENGTHS = 32, 24, 16, 15, 1, 0
_FIRST_DEVICE = 1000
FROM_A_COLOR = -1
"""In place of a VNI, it asks for the way back from a color address."""


class Lookup(IntEnum):
    ORDINARY = 0
    IGP_ALONE = 1
    """As if sidestep's rules and routes were not there."""


@cache
def _prefixes_of(address):
    return tuple(str(ip_network((address, length), strict=False)) for length in _LENGTHS)


@cache
def _is_within(address, prefix):
    return ip_address(address) in ip_network(prefix)


@cache
def _address(text):
    return Address(text.partition("/")[0], ip_interface(text))


class Kernel:
    def __init__(self):
        self.interfaces = {}
        """Replaced at each change, never changed, so that an event can hold it."""
        self.working = frozenset()
        self.rules = [_MAIN_RULE]
        self.tables = {MAIN_TABLE: {}}
        """By table, prefix and metric."""
        self.nexthops = Nexthops()
        self.listeners = []
        self._markers = {}
        """The names of the devices that only mark a group's members, by index."""
        self._local = set()
        self._devices = _FIRST_DEVICE
        self._answers = {}
        self._asked = {}
        self._doubted = set()

    def route(self, address, lookup=Lookup.ORDINARY, vni=0):
        """What becomes of a packet, with only the next hops that are alive. None drops it."""
        key = address, lookup, vni
        if key not in self._answers:
            self._answers[key] = self._look_up(*key)
            for prefix in _prefixes_of(address):
                self._asked.setdefault(prefix, set()).add(key)
        return self._answers[key]

    def revise(self):
        """Bring the answers given so far up to date. Yields each that changed, old and new."""
        doubted, self._doubted = self._doubted, set()
        for key in doubted:
            old, self._answers[key] = self._answers[key], self._look_up(*key)
            if old != self._answers[key]:
                yield key, old, self._answers[key]

    def match(self, address, lookup=Lookup.ORDINARY, vni=0):
        """The route that decides, and what it does."""
        for rule in [_MAIN_RULE] if lookup is Lookup.IGP_ALONE else self.rules:
            if rule.family != 4 or rule.vni not in (0, vni):
                continue
            if rule.source and vni != FROM_A_COLOR:
                continue
            if rule.destination and not _is_within(address, rule.destination):
                continue
            route, target = self._look_in(self.tables.get(rule.table, {}), address)
            if target and target.kind != Kind.THROW and not self._is_suppressed(rule, route):
                return route, None if target.kind == Kind.UNREACHABLE else target
        return None, None

    def _look_up(self, address, lookup, vni):
        return LOCAL if address in self._local else self.match(address, lookup, vni)[1]

    def _look_in(self, table, address):
        for prefix in _prefixes_of(address):
            for _, route in sorted(table[prefix].items()) if prefix in table else ():
                target = route.target
                if is_own(target.group):
                    return route, self.group_target(target.group)
                if target.kind != Kind.UNICAST:
                    return route, target
                if hops := tuple(hop for hop in target.hops if hop.ifindex in self.working):
                    return route, Target(Kind.UNICAST, hops, target.tunnel)
        return None, None

    def _is_suppressed(self, rule, route):
        if not rule.skips_the_igps or not is_own(group := route.target.group):
            return False
        return self._markers.get(self.nexthops.first_device(group)) == layout.IGP_DEVICE

    def routes(self):
        tables = self.tables.values()
        return [r for table in tables for routes in table.values() for r in routes.values()]

    def table(self, number):
        return tuple(r for routes in self.tables.get(number, {}).values() for r in routes.values())

    def daemons_routes(self):
        return tuple(route for route in self.own_routes() if route.table != CLASS_TABLE)

    def own_routes(self):
        return tuple(route for route in self.routes() if route.protocol == PROTOCOL)

    def group_target(self, group):
        return self.nexthops.target(group, self._markers)

    def own_rules(self):
        return frozenset(self.rules) - {_MAIN_RULE}

    def add_route(self, route):
        """Returns whether the kernel takes it."""
        assert int(route.prefix.partition("/")[2]) in _LENGTHS
        if any(h.ifindex not in self.working and not self._is_up(h) for h in route.target.hops):
            return False
        if is_own(route.target.group) and route.target.group not in self.nexthops.groups:
            return False
        self.tables.setdefault(route.table, {}).setdefault(route.prefix, {})[route.metric] = route
        self._route_changed(route, added=True)
        return True

    def delete_route(self, table, prefix, metric, *, announce=True):
        routes = self.tables.get(table, {}).get(prefix, {})
        if route := routes.pop(metric, None):
            self._route_changed(route, added=False, announce=announce)

    def write(self, writes):
        """sidestep's `RouteWrite`s. Returns the refusals."""
        refusals = []
        for write in writes:
            table, prefix, target = write
            metric = SHARE_METRIC if target and target.shared else TABLE_METRIC
            if target is None:
                self.delete_route(table, prefix, TABLE_METRIC)
            elif not self.add_route(KernelRoute(table, prefix, metric, PROTOCOL, target)):
                refusals.append(Refusal(write, "Nexthop device is not up"))
        return tuple(refusals)

    def carry_out(self, write):
        """One of the detector's. Returns whether the kernel takes it."""
        match write:
            case RouteWrite():
                return not self.write([write])
            case messages.WriteMember(number, member):
                if member.hop.ifindex not in self.working:
                    return False
                self.nexthops.members[number] = member
            case messages.WriteGroup(number):
                self._groups_changed({number} if number in self.nexthops.groups else ())
                return self.nexthops.write_group(*write)
            case messages.DeleteNexthop(number):
                self.delete_nexthop(number)
            case messages.WriteRule(on):
                self.write_rules([(CLASS_RULE, on)])
        return True

    def delete_nexthop(self, number):
        self._groups_changed(self.nexthops.delete(number))

    def _groups_changed(self, groups):
        """A route goes with its group."""
        for prefix, routes in self.tables.get(CLASS_TABLE, {}).items() if groups else ():
            for route in [each for each in routes.values() if each.target.group in groups]:
                self._route_changed(route, added=True)
                if route.target.group not in self.nexthops.groups:
                    self.delete_route(CLASS_TABLE, prefix, route.metric)

    def _lose_members(self, index):
        """They go unannounced with their device's carrier."""
        for number in [n for n, m in self.nexthops.members.items() if m.hop.ifindex == index]:
            self.delete_nexthop(number)

    def write_rules(self, changes):
        for rule, add in changes:
            if add and rule not in self.rules:
                self.rules.insert(sum(r.priority <= rule.priority for r in self.rules), rule)
            elif not add and rule in self.rules:
                self.rules.remove(rule)
        self._doubted.update(key for key in self._answers if key[1] is not Lookup.IGP_ALONE)

    def add_interface(self, name, index, *addresses, **flags):
        self._local.update(_address(text).local for text in addresses)
        self._put(Interface(index, name, addresses=[*map(_address, addresses)], **flags))
        self.working |= {index}
        self._connect(self.interfaces[name])

    def add_device(self, name):
        if name in self.interfaces:
            return
        self._devices += 1
        if name in (layout.LIVE_DEVICE, layout.IGP_DEVICE):
            self._markers[self._devices] = name
        self.add_interface(name, self._devices, own=True, point_to_point=name == layout.LIVE_DEVICE)
        self._tell("links")

    def write_address(self, name, address, *, add):
        device = self.interfaces[name]
        kept = [own for own in device.addresses if own.local != address]
        (self._local.add if add else self._local.discard)(address)
        self._doubted.update(self._asked.get(f"{address}/32", ()))
        self._put(replace(device, addresses=kept + [_address(f"{address}/32")] * add))
        if not add:
            self._tell("address gone")
        if not add and not kept:
            self._flush(device.index, lambda route: True)

    def set_link(self, name, *, up, carrier):
        interface = self.interfaces[name]
        index, works = interface.index, up and carrier
        if (interface.up, index in self.working) == (up, works):
            return
        self.working = self.working | {index} if works else self.working - {index}
        self._doubted.update(self._answers)
        self._put(replace(interface, up=up))
        if not works:
            self._flush(index, lambda route: route.target.group or not up)
            self._lose_members(index)
        if up and not interface.up:
            self._connect(interface)
        self._tell("links")
        if interface.up and not up:
            self._tell("shut down")

    def remove_classes(self):
        self.write_rules([(CLASS_RULE, False)])
        self.tables.pop(CLASS_TABLE, None)
        self.nexthops = Nexthops()

    def remove_sidestep(self):
        self.remove_classes()
        self.write_rules([(rule, False) for rule in self.own_rules()])
        for route in self.own_routes():
            self.delete_route(*route[:3])
        for device in [device for device in self.interfaces.values() if device.own]:
            self.delete_device(device.name)

    def delete_device(self, name):
        device = self.interfaces[name]
        for address in device.addresses:
            self.write_address(name, address.local, add=False)
        self._flush(device.index, lambda route: True)
        self.interfaces = {n: i for n, i in self.interfaces.items() if n != name}
        self.working -= {device.index}
        self._lose_members(device.index)
        self._tell("interfaces")
        self._tell("links")

    def _flush(self, index, doomed):
        """Routes go unannounced with their last next hop. A nexthop group loses its member."""
        for route in self.routes():
            hops = route.target.hops
            if doomed(route) and any(hop.ifindex == index for hop in hops):
                left = tuple(hop for hop in hops if hop.ifindex != index and self._is_up(hop))
                if not left:
                    self.delete_route(*route[:3], announce=False)
                elif route.target.group:
                    narrowed = route._replace(target=route.target._replace(hops=left))
                    self.tables[route.table][route.prefix][route.metric] = narrowed

    def _is_up(self, hop):
        return any(link.index == hop.ifindex and link.up for link in self.interfaces.values())

    def _connect(self, interface):
        for own in interface.addresses:
            if own.reaches.network.prefixlen < 32:
                prefix, target = str(own.reaches.network), (Hop(interface.index),)
                self.add_route(
                    KernelRoute(MAIN_TABLE, prefix, 0, CONNECTED, Target(Kind.UNICAST, target))
                )

    def _put(self, interface):
        self.interfaces = {**self.interfaces, interface.name: interface}
        self._tell("interfaces")

    def _route_changed(self, route, *, added, announce=True):
        if route.table == MAIN_TABLE or any(rule.table == route.table for rule in self.rules):
            self._doubted.update(self._asked.get(route.prefix, ()))
        if route.protocol != PROTOCOL and announce:
            self._tell(RouteChange(route, added, alone=added))

    def _tell(self, news):
        for listener in self.listeners:
            listener.kernel_changed(news)
