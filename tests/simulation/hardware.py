"""Routers and their ports: what lies under the software, with the faults that are on it now."""

from enum import StrEnum, auto

from sidestep.core.fib.routes import Hop
from tests.simulation.kernel import Kernel
from tests.simulation.topology import host_in, loopback, port_address


class Drop(StrEnum):
    """What a router's firewall can drop."""

    PROBES = auto()
    PINGS = auto()
    QUESTIONS = auto()
    TUNNEL_INPUT = auto()
    TUNNEL_TRANSIT = auto()
    UNWRAPPED = auto()


class Port:
    def __init__(self, router, number, segment):
        self.router, self.segment = router, number
        self.lan, self.area, self.metric = segment.lan, segment.area, segment.metrics[router.number]
        self.name, self.ifindex = f"e{number}", 10 + number
        self.address = port_address(number, router.number)
        self.others = {}
        """The segment's other ports, by address."""
        self.mend()

    def mend(self):
        self.up = self.carrier = True
        self.sends = self.receives = 1.0
        """The share of frames that get through."""
        self.stuck = False
        """Whether frames stay in its queue."""

    @property
    def first_hop(self):
        """Where a static route out of this port leads."""
        return Hop(self.ifindex, min(self.others))

    def reaches(self, other):
        """The chance that a frame gets to another port of the segment."""
        return self.sends * other.receives if self.carrier and other.carrier else 0.0


class Router:
    def __init__(self, number, topology):
        self.number, self.id = number, loopback(number)
        self.areas = topology.areas_of(number)
        ports = (
            Port(self, index, segment)
            for index, segment in enumerate(topology.segments)
            if number in segment.metrics
        )
        self.ports = {port.ifindex: port for port in ports}
        self.drops = frozenset()
        self.blocks = [block for block in topology.blocks if block.router == number]
        self.unforwarded = {host_in(block.prefix) for block in self.blocks if not block.by_route}
        self.on = True
        self.igp = self.daemon = self.detector = self.forwarder = None
        self.reset()

    def reset(self):
        self.tunnel_links = None
        """Where the tunnel's filter lets tunnel packets in; None for anywhere."""
        self.kernel = Kernel()
        self.kernel.add_interface("lo", 1, f"{self.id}/32", loopback=True)
        for port in self.ports.values():
            self.kernel.add_interface(port.name, port.ifindex, f"{port.address}/24")

    def port_on(self, segment):
        return next(port for port in self.ports.values() if port.segment == segment)


def build(topology):
    routers = {number: Router(number, topology) for number in topology.routers}
    for index, segment in enumerate(topology.segments):
        ports = [routers[number].port_on(index) for number in segment.metrics]
        for port in ports:
            port.others = {other.address: other for other in ports if other is not port}
    return routers
