"""A small kernel: the main table, and what the detector's writes make of a packet's way."""

from functools import cache
from itertools import accumulate

from sidestep.core.detector import messages as m
from sidestep.core.fib.groups import Markers
from sidestep.core.fib.routes import THROW, RouteWrite
from sidestep.core.prefixes import prefix_bits

MARKERS = Markers(live=30, igp=31)
SWALLOWED = ("swallowed",)
_bits = cache(prefix_bits)


def carriers(weighted, *, ordered):
    """The members of a group that get packets, or None if the rule passes them on to main."""
    members = [member for member, _ in weighted]
    family = members[0].family
    if ordered:
        sums = list(accumulate(weight for _, weight in weighted))
        taken = [members[next(n for n, upto in enumerate(sums) if 2 * upto >= sums[-1])]]
    else:  # A marker's neighbor entry has failed, so it is passed over if another member is left.
        taken = [member for member in members if member.hop.ifindex not in MARKERS] or members[:1]
    if (members if family == 4 else taken)[0].hop.ifindex == MARKERS.igp:
        return None
    if taken[0].hop.ifindex in MARKERS:
        return SWALLOWED
    return tuple(member.tunnel or member.hop for member in taken)


class Routes(dict):
    """By `PrefixBits`."""

    def longest_key(self, address):
        width, bits, _ = _bits(address)
        keys = ((width, bits >> n << n, width - n) for n in range(width + 1))
        return next(filter(self.get, keys), ())

    def longest(self, address):
        return self.get(self.longest_key(address))


class Kernel:
    def __init__(self, working):
        self.working = frozenset({*working, *MARKERS})
        self.main, self.table, self.members, self.groups = Routes(), Routes(), {}, {}
        self.rule, self.grace_periods = False, 0

    def change(self, route, *, added):
        routes = self.main.setdefault(key := _bits(route.prefix), {})
        routes.pop(route.metric, None)
        routes.update({route.metric: route} if added else {})
        if not routes:
            del self.main[key]

    def dump(self):
        return [route for routes in self.main.values() for route in routes.values()]

    def carrier(self, working):
        """Members go with their link, and nobody is told."""
        self.working = frozenset({*working, *MARKERS})
        for number, member in list(self.members.items()):
            if member.hop.ifindex not in self.working:
                self.write(m.DeleteNexthop(number))

    def wipe(self):
        self.table, self.members, self.groups, self.rule = Routes(), {}, {}, False

    def write(self, write):
        """Returns why it is refused."""
        match write:
            case m.WriteRule(on):
                self.rule = on
            case m.WriteMember(number, member):
                if member.hop.ifindex not in self.working:
                    return "no carrier"
                self.members[number] = member
            case m.WriteGroup(number, weights, ordered):
                if len(self.members.keys() & dict(weights)) < len(weights):
                    return "a member is unknown, or is listed twice"
                assert self.groups.get(number, write).ordered == ordered
                self.grace_periods += number in self.groups
                self.groups[number] = write
            case m.DeleteNexthop(number) if self.members.pop(number, None):
                self.grace_periods += any(number in dict(g.weights) for g in self.groups.values())
                for group in list(self.groups.values()):
                    left = tuple(entry for entry in group.weights if entry[0] != number)
                    self.groups[group.id] = group._replace(weights=left)
                    if not left:
                        self.write(m.DeleteNexthop(group.id))
            case m.DeleteNexthop(number) if self.groups.pop(number, None):
                self.table = Routes(item for item in self.table.items() if item[1].group != number)
            case RouteWrite(_, prefix, None):
                self.table.pop(_bits(prefix), None)
            case RouteWrite(_, prefix, target):
                if target.group and target.group not in self.groups:
                    return "no such group"
                self.table[_bits(prefix)] = target
        return None

    def by_main(self, address):
        routes = self.main.longest(address)
        return routes[min(routes)].target.hops if routes else ()

    def by_class(self, address):
        """What the classes' table says, whether its rule is in or not. None leaves it to main."""
        if (target := self.table.longest(address) or THROW) == THROW:
            return None
        _, weights, ordered = self.groups[target.group]
        return carriers([(self.members[n], weight) for n, weight in weights], ordered=ordered)

    def way(self, address):
        return (self.rule and self.by_class(address)) or self.by_main(address)
