"""The labs and failures that `python -m tests.benchmarks.loss` measures."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab import Flow, Link, Network, Sidestep, Software, from_links, ring


@dataclass(frozen=True)
class Scenario:
    network: Network
    flows: dict[str, Flow]
    fail: Callable = lambda lab: lab.cut("r1", "r2")
    most_ms: float = 2
    """The target for the median loss."""
    share: float | None = None
    """The target for it as a share of the loss without sidestep."""
    baseline: Network | None = None
    """What to measure without sidestep, if not the same network."""


def both_ends(family=4):
    """r1 takes its port down, and r2 sees the carrier go."""
    return {"near end": Flow("r1", "r2", family), "far end": Flow("r2", "r1", family)}


def router_dies(igp):
    flows = {"first link to go": Flow("r1", "r3"), "last link to go": Flow("r3", "r1")}
    return Scenario(ring(6, igp), flows, lambda lab: lab.fail_router("r2"), most_ms=10)


def lan(igp):
    """A ring in which r1, r2 and r7 share a LAN. r1's own port fails."""
    links = [Link.shared("r1", "r2", "r7"), *((f"r{n}", f"r{n % 6 + 1}") for n in range(2, 7))]
    return Scenario(from_links([*links, ("r7", "r3")], igp), {"own port": Flow("r1", "r2")})


def areas():
    """A backbone ring, with r7 behind r2 in another area; r2 and r7 redistribute a prefix each."""
    links = [*ring(6).links, replace(Link.between("r2", "r7"), area="0.0.0.1")]
    network = from_links(links, "ospf").with_routers("r2", externals=("192.0.2.0/24",))
    network = network.with_routers("r7", externals=("203.0.113.0/24",), external_type=1)
    flows = {
        "inter-area": Flow("r1", "r7"),
        "external, type 2": Flow("r1", "r2", prefix="192.0.2.0/24"),
        "external, type 1, other area": Flow("r1", "r7", prefix="203.0.113.0/24"),
    }
    return Scenario(network, flows)


def island():
    """r7 and r8 run no sidestep, and hang on r2 and r3."""
    links = [*ring(6).links, ("r2", "r7"), ("r7", "r8"), ("r8", "r3", 30)]
    network = from_links(links).with_routers("r7", "r8", sidestep=None)
    return Scenario(network, {"one hop beyond": Flow("r1", "r7"), "two hops": Flow("r1", "r8")})


def frr10(network):
    return network.with_routers(software=Software.FRR10)


def triangle():
    network = frr10(ring(3))
    lfa = [f"interface eth{n}\n isis fast-reroute lfa\nexit" for n in (1, 2)]
    baseline = network.with_routers(extra=tuple(lfa))
    return Scenario(network, both_ends(), share=1 / 5, baseline=baseline)


def capture(igp):
    return Scenario(ring(6, igp).with_routers(sidestep=Sidestep("capture")), both_ends())


SCENARIOS = {
    "isis": Scenario(ring(6), both_ends(), share=1 / 8),
    "ospf": Scenario(ring(6, "ospf"), both_ends(), share=1 / 8),
    "isis-router": router_dies("isis"),
    "ospf-router": router_dies("ospf"),
    "isis-ipv6": Scenario(ring(6, families=(4, 6)), both_ends(6)),
    "isis-multi-topology": Scenario(ring(6, families=(4, 6), multi_topology=True), both_ends(6)),
    "isis-lan": lan("isis"),
    "ospf-lan": lan("ospf"),
    "ospf-areas": areas(),
    "isis-island": island(),
    "ospfv3": Scenario(ring(6, "ospf3"), both_ends(6)),
    "bird": Scenario(
        ring(6, "bird", protocols=(Protocol.OSPFV2, Protocol.OSPFV3)),
        {
            f"IPv{family}, {end}": flow
            for family in (4, 6)
            for end, flow in both_ends(family).items()
        },
    ),
    "frr10-isis": Scenario(frr10(ring(6)), both_ends()),
    "frr10-ospf": Scenario(frr10(ring(6, "ospf")), both_ends()),
    "frr10-lfa": triangle(),
    "isis-capture": capture("isis"),
    "ospf-capture": capture("ospf"),
}
