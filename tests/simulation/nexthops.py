"""A model of the kernel's nexthop objects and groups, as IPv4 uses them."""

from sidestep.core.fib.layout import FIRST_NEXTHOP_ID
from sidestep.core.fib.routes import Kind, Target


def is_own(group):
    """zebra's objects are not modelled apart from their routes."""
    return group >= FIRST_NEXTHOP_ID


class Nexthops:
    def __init__(self):
        self.members = {}
        self.groups = {}
        """For each ID: its members' IDs with their weights, and whether it is resilient."""

    def write_group(self, number, weights, resilient):
        """Returns whether the kernel takes it. A group cannot change its type."""
        known = all(member in self.members for member, _ in weights)
        if not known or self.groups.get(number, (0, resilient))[1] != resilient:
            return False
        self.groups[number] = weights, resilient
        return True

    def delete(self, number):
        """Returns the groups that it changes or ends. A group goes with its last member."""
        if self.groups.pop(number, None):
            return {number}
        self.members.pop(number, None)
        changed = set()
        for group, (weights, resilient) in list(self.groups.items()):
            if len(left := tuple(each for each in weights if each[0] != number)) < len(weights):
                changed.add(group)
                self.groups[group] = left, resilient
                if not left:
                    del self.groups[group]
        return changed

    def first_device(self, group):
        """It is the one that `suppress_ifgroup` looks at."""
        return self.members[self.groups[group][0][0][0]].hop.ifindex

    def target(self, group, markers):
        """The members that get packets. Those on the `markers` devices have no neighbor."""
        weights, resilient = self.groups[group]
        members = [self.members[number] for number, _ in weights]
        if resilient:
            # The only bucket goes to the member with which the weights reach half of their sum.
            total, so_far = sum(weight for _, weight in weights), 0
            past = (2 * (so_far := so_far + weight) >= total for _, weight in weights)
            members = [next(m for m, is_past in zip(members, past, strict=True) if is_past)]
        members = [m for m in members if m.hop.ifindex not in markers] or members[:1]
        return Target(Kind.UNICAST, tuple(member.hop for member in members), members[0].tunnel)
