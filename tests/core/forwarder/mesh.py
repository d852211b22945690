"""Real forwarders on a graph, with packets handed from one to the next."""

from ipaddress import ip_address

from sidestep.core.forwarder.forwarder import Forwarder
from sidestep.core.forwarder.messages import Forward, Island, Neighbor
from sidestep.core.graph import Graph
from sidestep.core.model import Database


def blue(router):
    return str(ip_address("198.18.0.0") + int(router))


def packet_to(router, payload=b"payload"):
    return b"\x45" + bytes(15) + ip_address(blue(router)).packed + payload


def order_for(area, router, address=str, rate=1000):
    """The interface to each neighbor has that neighbor's number."""
    graph = Graph(area)
    colors = {name: (blue(name), blue(int(name) + 65536)) for name in graph.ids}
    hops = graph.next_hops(graph.index[router])
    neighbors = tuple(Neighbor(hop, int(hop.neighbor), address(hop.neighbor)) for hop in hops)
    return Forward((Island(area, router, colors, neighbors),), 5, -5, rate)


def area_of(links):
    return Database.from_links([(str(a), str(b), 1) for a, b in links]).areas[0]


class Mesh:
    def __init__(self, links, absent=()):
        self.area = area_of(links)
        self.forwarders = {n.id: Forwarder() for n in self.area.nodes if n.id not in absent}
        for router, forwarder in self.forwarders.items():
            forwarder.follow(order_for(self.area, router))
        self.cut()
        self.greet(0)

    def greet(self, now):
        for router, forwarder in self.forwarders.items():
            for neighbor, hello in forwarder.hellos():
                if other := self.forwarders.get(neighbor.hop.neighbor):
                    other.from_link(int(router), hello, now)

    def cut(self, *links):
        self.down = {frozenset(map(str, link)) for link in links}
        for router, forwarder in self.forwarders.items():
            others = (node.id for node in self.area.nodes)
            forwarder.carrier(frozenset(int(n) for n in others if self.works(router, n)))

    def works(self, near, far):
        linked = any(link[:2] == (near, far) for link in self.area.links)
        return linked and {near, far} not in self.down

    def send(self, source, packet, now=0):
        """The routers that it comes to, and what the last of them gives its kernel."""
        routers, sending = [source], self.forwarders[source].from_kernel(packet, now)
        while sending and sending[0]:
            routers.append(sending[0].hop.neighbor)
            sending = self.forwarders[routers[-1]].from_link(int(routers[-2]), sending[1], now)
        return routers, sending and sending[1]
