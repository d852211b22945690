"""What to fail in a lab, and which traffic to send so that the failure shows.

A *case* is one link, or several links and routers that fail at the same moment. Its *crossings* are
flows that start right beside a failed link and leave over it, so they show that router's repair.
Its *pairs* are flows between all hosts, which show what the rest of the network loses.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.tools.lab.engine import Lab
from sidestep.daemon.tools.lab.expectation import Expectation
from sidestep.daemon.tools.lab.flows import Flow
from sidestep.daemon.tools.lab.spec import Link, Network, Port
from sidestep.daemon.tools.lab.wiring import cable


class Case(NamedTuple):
    ports: Sequence[tuple[Link, Port]]
    routers: Sequence[str] = ()
    crossings: Sequence[Flow] = ()
    pairs: Sequence[Flow] = ()
    skipped: str = ""
    """Why the case is not worth measuring."""

    @classmethod
    def named(cls, lab: Lab, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> Case:
        """What is named twice, as a link may be from each end, counts once."""
        cables: dict[object, tuple[Link, Port]] = {}
        for link, port in (lab.find_port(*ends) for ends in links):
            cables.setdefault(frozenset(cable(lab.network, link, port)), (link, port))
        return cls([*cables.values()], [*dict.fromkeys(lab.node(name).name for name in routers)])

    @property
    def title(self) -> str:
        links = (
            f"{port.node} - {'LAN of ' * link.lan}{', '.join(link.others(port.node))}"
            for link, port in self.ports
        )
        return "; ".join([*links, *self.routers])

    def describe(self, lab: Lab) -> list[str]:
        return [*(lab.describe(port.node, port.interface) for _, port in self.ports), *self.routers]

    def fail(self, lab: Lab, silent: bool) -> None:
        links = [(port.node, port.interface) for _, port in self.ports]
        lab.fail_together(links, self.routers, silent=silent)

    def with_pairs(self, network: Network, pairs: Sequence[Flow]) -> Case:
        """The case with the pairs that it leaves a path. A host has one while its gateway does."""
        dead = [each for name in self.routers for each in network.attachments[name]]
        broken = {end for each in (*self.ports, *dead) for end in cable(network, *each)}
        after = Expectation(network, broken)

        def router_of(name: str) -> str | None:
            if name in network.by_name:
                return name
            link, own = network.attachments[name][0]
            gateway = network.gateway(name)
            if gateway and all(broken.isdisjoint(cable(network, link, p)) for p in (own, gateway)):
                return gateway.node
            return None

        def has_path(flow: Flow) -> bool:
            source, target = router_of(flow.source), router_of(flow.target)
            return bool(source and target and after.reaches(source, target))

        if not (left := list(filter(has_path, pairs))):
            raise InputError("these failures leave no pair a path, so there is nothing to measure")
        return self._replace(pairs=left)


def testable_ports(network: Network) -> Iterator[tuple[Link, Port]]:
    """One end of each link between two routers, and each router's port on a LAN."""
    for link in network.links:
        if not network.is_stub(link):
            ports = link.ports if link.lan else link.ports[:1]
            yield from ((link, port) for port in ports if port.node in network.by_name)


def link_case(lab: Lab, link: Link, port: Port, pairs: Sequence[Flow]) -> Case:
    """From each end, a flow to the nearest router that the kernel really reaches over the link."""
    family = lab.network.versions[0]
    intact, after = lab.expectation(), Expectation(lab.network, cable(lab.network, link, port))
    crossings = []
    used = False
    for end in [port] if link.lan else link.ports:
        costs = intact.costs(end.node)
        targets = _routed_over(lab, end, sorted(costs, key=costs.__getitem__)[1:], family)
        used = used or bool(targets)
        if targets := [target for target in targets if target in after.costs(end.node)]:
            crossings.append(Flow(end.node, targets[0], family))
    if not crossings:
        return Case([(link, port)], skipped="only path" if used else "idle")
    return Case([(link, port)], crossings=crossings, pairs=pairs)


def _routed_over(lab: Lab, port: Port, targets: list[str], family: int) -> list[str]:
    routers = lab.network.by_name
    targets = [target for target in targets if not lab.network.lacks_loopback(target, family)]
    names = {routers[target].loopback(family): target for target in targets}
    own = routers[port.node].loopback(family)
    questions = "".join(f"route get {address} from {own}\n" for address in names)
    answers = lab.run(
        port.node, "ip", "-json", "-force", "-batch", "-", input=questions, check=False
    )
    routes = (route for line in answers.stdout.splitlines() for route in json.loads(line))
    return [names[route["dst"]] for route in routes if route.get("dev") == port.interface]


def link_without_alternate(network: Network) -> tuple[Link, Port, bool]:
    """A link worth cutting, the end to send from, and whether that end lacks an alternate.

    The link is the only shortest path to the neighbor, and the network has another way there.
    Where there is one, no other neighbor is loop-free (RFC 5286, inequality 1).
    """
    intact = Expectation(network, ())
    candidates = []
    for link in network.links:
        for port, other in () if link.lan else (link.ports, link.ports[::-1]):
            source, target = port.node, other.node
            if {hop.interface for hop in intact.shortest(source, target)} != {port.interface}:
                continue
            if target not in Expectation(network, cable(network, link, port)).costs(source):
                continue
            direct = intact.costs(source)[target]
            rows = (
                intact.costs(h.neighbor)
                for h in intact.hops[source]
                if h.interface != port.interface
            )
            if not any(row[target] < row[source] + direct for row in rows):
                return link, port, True
            candidates.append((link, port, False))
    if not candidates:
        raise InputError("no link in this network both carries traffic and has a way around it")
    return candidates[0]
