"""The BIRD source tells which prefixes a real BIRD routes by something other than OSPF."""

import asyncio

import pytest

from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.tools.lab import Lab, ring
from sidestep.daemon.tools.lab.software import BIRD_CONFIG
from tests.support import eventually

pytestmark = pytest.mark.lab

R2, R3, FEED = "10.0.0.2/32", "10.0.0.3/32", "203.0.113.0/24"


def static(prefix, preference=200):
    return (
        f"protocol static own {{ ipv4 {{ preference {preference}; }}; route {prefix} prohibit; }}"
    )


def bgp(local, neighbor, channel):
    ends = f"local {local.address()} as {65000 + int(local.address()[-1])}; "
    ends += f"neighbor {neighbor.address()} external;"
    return f"protocol bgp uplink {{ {ends} connect delay time 1; ipv4 {{ {channel} }}; }}"


def test_a_static_or_bgp_route_overrules_only_while_it_wins():
    with Lab(ring(3, "bird"), sidestep=False) as lab, asyncio.Runner() as runner:
        source = BirdSource(lab.igp_socket("r1"))
        stock = {name: lab.node(name).path(BIRD_CONFIG).read_text() for name in ("r1", "r2")}
        near, far = lab.find_port("r1", "r2")[1], lab.find_port("r2", "r1")[1]

        def configure(name, *lines):
            lab.node(name).write(BIRD_CONFIG, "\n".join([stock[name], *lines]))
            assert "Reconfigur" in lab.run(name, "birdc", "configure").stdout

        def overruled():
            try:
                return runner.run(source.read()).overruled
            except SourceError as error:
                return error

        def expect(*prefixes):
            eventually(lambda: overruled() == set(prefixes), f"just {prefixes} are overruled")

        routes = f"route {FEED} prohibit; route {R3} prohibit;"
        feed = f"protocol static {{ ipv4 {{ table feed; }}; {routes} }}"
        configure(
            "r2", "ipv4 table feed;", feed, bgp(far, near, "table feed; import none; export all;")
        )
        lab.wait_converged()
        expect()
        configure("r1", static(R2))
        expect(R2)
        configure("r1", static(R3))
        expect(R3)
        configure("r1", static(R3, preference=10))
        expect()
        configure("r1", bgp(near, far, "preference 170; import all; export none;"))
        expect(R3)
        configure("r1", bgp(near, far, "preference 170; import all; export none;"), static(R2))
        expect(R2, R3)
        configure("r1", bgp(near, far, "import all; export none;"), static(FEED, preference=10))
        eventually(
            lambda: "uplink" in lab.run("r1", "birdc", "show route").stdout, "BGP has routes"
        )
        expect()
        runner.run(source.close())
