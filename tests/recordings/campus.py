"""One small network that has everything which a reader of IGP databases can get wrong.

    backbone, level 2           area 1, level 1        area 2 (NSSA)    area 3 (stub)
    r1 r2 r3 r4 on a LAN        r2 r5 r6 on a LAN      r4 - r7          r1 = r8
    r1 - r2, asymmetric         r3 - r6                r3 - r7
    r1 = r4, one unnumbered     r5 - r6, unnumbered

r1, r5 and r7 redistribute. r5, r6 and r7 share a hostname that is too long for FRR's printouts.
Under FRR 8, r8 has narrow metrics too. Under FRR 10, IPv6 is a topology and r6 is overloaded.

It stays clear of two faults in FRR's own routing. No two border routers offer a prefix at the same
cost, since ospf6d may use only one. And no two share the stub area, since ospfd then loses the
externals of each at the other.
"""

from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab import Link, Network, Port, Router, Software

TWINS = dict.fromkeys(("r5", "r6", "r7"), "distribution-west-building")
OVERLOAD = "router isis 1", " set-overload-bit", "exit"
TRANSITION = "router isis 1", " metric-style transition", "exit"


def link(*ports, **options):
    return Link(tuple(Port(*port) for port in ports), **options)


def campus(software):
    bird = software is Software.BIRD
    west = {"isis_area": "49.0002"}
    routers = (
        Router("r1", externals=("192.0.2.0/25", "2001:db8:1::/48", "0.0.0.0/1")),
        Router("r2", level="level-1-2", **west),
        Router("r3", level="level-1-2", **west),
        Router("r4"),
        Router(
            "r5",
            level="level-1",
            externals=("198.51.100.0/24", "2001:db8:5::/48"),
            external_type=1,
            **west,
        ),
        Router("r6", level="level-1", extra=OVERLOAD if software is Software.FRR10 else (), **west),
        Router("r7", externals=("203.0.113.0/24", "2001:db8:7::/48")),
        Router("r8", extra=TRANSITION if software is Software.FRR else ()),
    )
    links = (
        link(("r1", 10), ("r2", 10), ("r3", 15), ("r4", 10), lan=True),
        link(("r1", 10), ("r2", 7)),
        link(("r1", 4), ("r4", 4)),
        link(("r1", 4), ("r4", 6), unnumbered=True),
        link(("r2", 10), ("r5", 10), ("r6", 20), lan=True, area="0.0.0.1"),
        link(("r3", 5), ("r6", 7), area="0.0.0.1"),
        link(("r5", 3), ("r6", 3), unnumbered=True, area="0.0.0.1"),
        link(("r4", 10), ("r7", 10), area="0.0.0.2"),
        link(("r3", 30), ("r7", 30), area="0.0.0.2"),
        link(("r1", 10), ("r8", 10), area="0.0.0.3"),
        link(("r1", 12), ("r8", 8), area="0.0.0.3"),
    )
    ospf = Protocol.OSPFV2, Protocol.OSPFV3
    network = Network(
        routers,
        links,
        protocols=ospf if bird else (Protocol.ISIS, *ospf),
        families=(4, 6),
        multi_topology=software is Software.FRR10,
        nssa_areas=("0.0.0.2",),
        stub_areas=("0.0.0.3",),
    )
    return network.with_routers(software=software, sidestep=None)
