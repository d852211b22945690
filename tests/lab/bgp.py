"""A dual-stack ring of five with an iBGP mesh, and a customer behind both r2 and r4."""

import re
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address

from sidestep.daemon.tools.lab import Flow, Software, ring
from sidestep.daemon.tools.lab.expectation import Expectation
from sidestep.daemon.tools.lab.spec import Host, Link
from tests.lab.changes import ChangingLab, with_room_for_ipv6_tunnels
from tests.lab.daemon_support import status
from tests.lab.trials import load_table
from tests.support import eventually

CUSTOMER, EXITS = "customer", ("r2", "r4")
PREFERRED = {4: "32.0.0.0/4", 6: "2001:db8::/33"}
"""Every router prefers r2 for the prefixes in these."""
NEAREST = {4: "203.0.113.0/24", 6: "2001:db8:8000::/48"}
"""Each router takes the nearer exit."""
STATIC = {4: "198.51.100.0/24", 6: "2001:db8:9000::/48"}
"""Not in BGP: each router has a static route by r2's loopback."""
LENGTHS = {4: 24, 6: 64}


def preferred(count, family=4):
    if family == 6:
        return [f"{IPv6Address('2001:db8::') + (n << 64)}/64" for n in range(count)]
    return [f"{IPv4Address('32.0.0.0') + 256 * n}/24" for n in range(count)]


def _gateway(network, name, family):
    return network.links_between(name, CUSTOMER)[0].port(CUSTOMER).address(family)


def _frr(network, router, _):
    r2, is_exit = network.by_name["r2"], router.name in EXITS
    for family in network.versions:
        ip = "ip" if family == 4 else "ipv6"
        via = _gateway(network, "r2", family) if router.name == "r2" else r2.loopback(family)
        yield f"{ip} route {STATIC[family]} {via}"
        yield f"{ip} prefix-list preferred permit {PREFERRED[family]} le {LENGTHS[family]}"
        yield f"{ip} prefix-list nearest permit {NEAREST[family]}"
        yield from (
            f"route-map out{family} permit 10",
            f" match {ip} address prefix-list preferred",
        )
        yield from (f" set local-preference {200 if router.name == 'r2' else 100}", "exit")
        yield from (
            f"route-map out{family} permit 20",
            f" match {ip} address prefix-list nearest",
            "exit",
        )
    yield from (
        "router bgp 65000",
        f" bgp router-id {router.router_id}",
        " no bgp default ipv4-unicast",
    )
    for family in network.versions:
        peers = [other.loopback(family) for other in network.routers if other.name != router.name]
        for peer in peers:
            settings = "remote-as internal", "update-source lo", "timers connect 1"
            yield from (f" neighbor {peer} {setting}" for setting in settings)
        yield f" address-family ipv{family} unicast"
        yield from (
            f"  neighbor {p} {word}" for p in peers for word in ("activate", "next-hop-self")
        )
        yield from [f"  redistribute kernel route-map out{family}"] * is_exit
        yield " exit-address-family"
    yield "exit"


def _bird(network, router, count):
    r2 = network.by_name["r2"]
    for family in network.versions:
        way = (
            f"via {_gateway(network, 'r2', family)}"
            if router.name == "r2"
            else f"recursive {r2.loopback(family)}"
        )
        igp = f"igp table master{family};"
        yield f"protocol static {{ ipv{family}; {igp} route {STATIC[family]} {way}; }}"
        export = "none"
        if router.name in EXITS:
            gateway = _gateway(network, router.name, family)
            yield f"protocol static customer{family} {{ ipv{family};"
            yield from (
                f"route {p} via {gateway};" for p in (NEAREST[family], *preferred(count, family))
            )
            yield "}"
            better = f"if net ~ {PREFERRED[family]} then bgp_local_pref = 200;" * (
                router.name == "r2"
            )
            export = f'filter {{ if proto != "customer{family}" then reject; {better} accept; }}'
        for other in network.routers:
            if other.name != router.name:
                yield f"protocol bgp {{ local {router.loopback(family)} as 65000;"
                yield f"  neighbor {other.loopback(family)} internal;"
                yield "  connect delay time 1; connect retry time 1;"
                yield f"  ipv{family} {{ next hop self; import all; export {export}; }}; }}"


class BgpLab(ChangingLab):
    """It starts without sidestep."""

    def __init__(self, igp, count=3, config="", *, dual_stack=True, **options):
        self.count, self.is_bird = count, igp == "bird"
        network = ring(5, igp, **options).with_hosts()
        network = with_room_for_ipv6_tunnels(network.dual_stack() if dual_stack else network)
        links = *network.links, *(Link.between(name, CUSTOMER) for name in EXITS)
        network = replace(network, hosts=(*network.hosts, Host(CUSTOMER)), links=links)
        for router in network.routers:
            lines = (_bird if router.software is Software.BIRD else _frr)(network, router, count)
            network = network.with_routers(router.name, extra=tuple(lines))
        super().__init__(network, config, sidestep=False)

    def __enter__(self):
        super().__enter__()
        self.route_to_customer()
        counters = "; ".join(f'iifname "eth{n}" udp dport != 0 counter' for n in (1, 2))
        load_table(
            self, CUSTOMER, f"chain count {{ type filter hook input priority 0; {counters}; }}"
        )
        return self

    def expectation(self):
        """BGP's lines leave the metrics alone, so the IGP has converged only on shortest paths."""
        return Expectation(self.network.with_routers(extra=()), self.broken_ends)

    def route_to_customer(self):
        """BIRD has these routes in its config."""
        for name in EXITS:
            self._set_routes(name, "replace", "enable")

    def withdraw(self, name):
        self._set_routes(name, "del", "disable")

    def _set_routes(self, name, in_the_kernel, in_bird):
        for family in self.network.versions:
            if self.is_bird:
                self.run(name, "birdc", in_bird, f"customer{family}")
                continue
            gateway = _gateway(self.network, name, family)
            prefixes = NEAREST[family], *preferred(self.count, family)
            lines = (f"route {in_the_kernel} {prefix} via {gateway}\n" for prefix in prefixes)
            self.run(name, "ip", "-batch", "-", input="".join(lines))

    def left_by(self):
        """How many packets the customer has had from each exit."""
        listing = self.run(CUSTOMER, "nft", "list table inet owner").stdout
        return dict(zip(EXITS, map(int, re.findall(r"packets (\d+)", listing)), strict=True))

    def flows(self, *sources, prefixes=None):
        """By default to the first and the last of the preferred prefixes, and to the static one."""
        return [
            Flow(f"h-{source}", CUSTOMER, family, prefix)
            for family in self.network.versions
            for prefix in (
                [prefixes[family]]
                if prefixes
                else (*preferred(self.count, family)[:: self.count - 1], STATIC[family])
            )
            for source in sources or self.network.by_name
        ]

    def wait_protected(self, timeout=30):
        """Until each router that is no exit has repairs for all of its recursive routes."""
        each = (self.count + 2) * len(self.network.versions)
        for name in sorted(self.network.by_name.keys() - set(EXITS) - self.dead_routers):

            def whole(name=name):
                now = status(self, name)
                return now["state"] == "ready" and now["recursive"]["protected"] == each

            try:
                eventually(whole, f"{name} protects its recursive routes", timeout)
            except AssertionError as error:
                error.add_note(f"{status(self, name)}\n{self.log(name)[-2000:]}")
                raise
