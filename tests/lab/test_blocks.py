"""What the owner blocks stays blocked while links fail, and all else does as well as it can.

The ways from s to z are s-a-f-w-z and s-b-g-w-z. On them f and g block, and w tracks connections.
The router e, with its host h, hangs on a and b, and blocks on those two links. And x joins s, a, e
and w by costly links, so there is always a way round the blocks, which the IGP never takes.
"""

import itertools
import socket
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import pytest

from sidestep.daemon.tools.lab import Flow, Host, Lab, Link
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from sidestep.daemon.tools.lab.spec import Sidestep
from sidestep.daemon.tools.lab.topologies import from_links
from tests.lab.daemon_support import QUICK_HOLD, status
from tests.lab.twins import beside_twins, let_twins_bypass_sidestep
from tests.support import eventually

pytestmark = [pytest.mark.lab, pytest.mark.alone]

LINKS = "s-a:10 a-f:10 f-w:10 w-z:10 s-b:15 b-g:10 g-w:10 e-a:20 e-b:24"
LINKS += " x-s:100 x-a:100 x-e:100 x-w:100"
FILTERING, OPEN = "efgw", "sabxz"
KINDS = "nftables", "iptables-nft", "iptables-legacy", "nat", "rule", "blackhole", "static", "rpf"
PLACES = {"first": ("h", "z"), "on the way": ("s", "z"), "last": ("s", "h"), "itself": ("s", "e")}
"""Each with the sender and the receiver of its flows."""
BLOCKS = {4: "10.{}.0.", 6: "fd{}::"}
NUMBERS = {"z": 91, "h": 92, "e": 93}


def address(family, node, host):
    return f"{BLOCKS[family].format(NUMBERS[node])}{host}"


def flows():
    """Each has a destination address of its own, by which it is blocked."""
    for number, (place, kind) in enumerate(itertools.product(PLACES, KINDS), 10):
        routed = kind in ("rule", "blackhole", "static")
        if (place, kind) != ("first", "rpf") and not (place == "itself" and routed):
            for family in (4,) if kind == "rpf" else (4, 6):
                yield place, kind, address(family, PLACES[place][1], number)


def network():
    ends = (word.replace(":", "-").split("-") for word in LINKS.split())
    links = [Link.between(a, b, int(metric)) for a, b, metric in ends]
    found = from_links(links, "ospf").dual_stack()
    found = replace(found, hosts=(Host("h"),), links=(*found.links, Link.between("e", "h")))
    for router, nodes in (("z", "z"), ("e", "he")):
        prefixes = [address(f, n, f"0/{24 if f == 4 else 64}") for n in nodes for f in (4, 6)]
        found = found.with_routers(
            router, externals=tuple(p.replace("::0", "::") for p in prefixes)
        )
    return found.with_routers(sidestep=Sidestep(extra=QUICK_HOLD))


def block(lab, place, kind, to):
    """The commands for each router that blocks this flow."""
    family, ip = (6, "ip6") if ":" in to else (4, "ip")
    add = "nft add rule inet own"
    side, hook = ("o" if place == "first" else "i"), "input" if place == "itself" else "forward"
    for router in "fg" if place == "on the way" else "e":
        for neighbor in {"e": "ab", "f": "a", "g": "b"}[router]:
            name = lab.find_port(router, neighbor)[1].interface
            ingress = "" if side == "o" else f"iifname {name}"
            nowhere = "10.99.0.1" if family == 4 else "fd99::1"
            script = {
                "nftables": f"{add} {hook} {side}ifname {name} {ip} daddr {to} drop",
                "nat": f"{add} nat {ingress} {ip} daddr {to} dnat to {nowhere}",
                "rule": f"ip -{family} rule add to {to} {ingress.replace('name', '')} prohibit",
                "blackhole": f"ip -{family} route replace blackhole {to}",
                "static": f"ip -{family} route replace {to} dev trap",
                "rpf": f"sysctl -w net.ipv4.conf.{name}.rp_filter=1",
            }
            tool = kind.replace("ip", ip, 1)
            yield (
                router,
                script.get(kind, f"{tool} -A {hook.upper()} -{side} {name} -d {to} -j DROP"),
            )


def install_blocks(lab):
    table = """table inet own {
        chain input { type filter hook input priority 0; }
        chain forward { type filter hook forward priority 0; }
        chain nat { type nat hook prerouting priority 0; }; }"""
    scripts = {router: ["ip link add trap up type ifb"] for router in FILTERING}
    scripts["w"].append("nft add rule inet own forward ct state invalid drop")
    for router, command in (each for flow in flows() for each in block(lab, *flow)):
        scripts[router].append(command)
    for router, lines in scripts.items():
        rules = [line.removeprefix("nft ") for line in lines if line.startswith("nft ")]
        lab.run(router, "nft", "-f", "-", input="\n".join([table, *rules]))
        others = (line for line in lines if not line.startswith("nft "))
        lab.run(router, "sh", "-ec", "\n".join(others))


def give_addresses(lab):
    link = lab.find_port("e", "h")[0]
    for node in NUMBERS:
        own = [to for place, _, to in flows() if PLACES[place][1] == node]
        lab.run(node, "ip", "-batch", "-", input="".join(f"address add {a} dev lo\n" for a in own))
    for family, half in ((4, "0/25"), (6, "/65")):
        lab.run(
            "e",
            "ip",
            "route",
            "add",
            address(family, "h", half),
            "via",
            link.port("h").address(family),
        )


@contextmanager
def running(step, pause):
    def loop():
        while not stop.wait(pause):
            step()

    stop, thread = threading.Event(), threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def open_socket(lab, stack, node, to, kind=socket.SOCK_DGRAM):
    with lab.namespace(node):
        return stack.enter_context(
            socket.socket(socket.AF_INET6 if ":" in to else socket.AF_INET, kind)
        )


def send_flows(lab, stack):
    """Returns how many packets of each flow have arrived, which keeps being counted."""
    arrived, pairs = Counter(), {}
    for flow in flows():
        place, kind, to = flow
        sender, receiver = (open_socket(lab, stack, node, to) for node in PLACES[place])
        if kind == "rpf":  # The source is forged: it belongs behind the router that filters.
            sender.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
            sender.bind((address(4, "z" if place == "on the way" else "h", 100), 0))
        receiver.bind((to, 9000))
        pairs[flow] = sender, receiver

    def step():
        for flow, (sender, receiver) in pairs.items():
            with suppress(OSError):
                sender.sendto(b"", socket.MSG_DONTWAIT, (flow[2], 9000))
            with suppress(BlockingIOError):
                while True:
                    receiver.recv(1, socket.MSG_DONTWAIT)
                    arrived[flow] += 1

    stack.enter_context(running(step, 0.01))
    return arrived


def stream(lab, stack):
    """A TCP connection from s to z in each IP version. Returns the bytes that each has carried."""
    carried, pairs = Counter(), {}
    for family in (4, 6):
        source, to = (lab.network.by_name[name].loopback(family) for name in "sz")
        client, server = (open_socket(lab, stack, n, to, socket.SOCK_STREAM) for n in "sz")
        server.bind((to, 9001))
        server.listen()
        client.bind((source, 0))
        client.connect((to, 9001))
        pairs[family] = client, stack.enter_context(server.accept()[0])

    def step():
        for family, (client, server) in pairs.items():
            with suppress(BlockingIOError):
                client.send(bytes(20_000), socket.MSG_DONTWAIT)
            with suppress(BlockingIOError):
                carried[family] += len(server.recv(1 << 20, socket.MSG_DONTWAIT))

    stack.enter_context(running(step, 0.01))
    return carried


def set_metric(lab, cost):
    interface = f"interface {lab.find_port('s', 'a')[1].interface}"
    lab.vtysh("s", "configure", interface, f"ip ospf cost {cost}", f"ipv6 ospf6 cost {cost}")


def settle(lab):
    lab.wait_converged()
    eventually(
        lambda: all(status(lab, r)["state"] == "ready" for r in OPEN + FILTERING), "all is ready"
    )


def through_each_change():
    """Yields its name, the blocked packets that have arrived, and the allowed flows' losses."""
    changes = {
        "a cut": lambda: lab.cut("s", "a"),
        "a silent link": lambda: lab.cut("a", "e", silent=True),
        "two cuts": lambda: lab.fail_together([("a", "f"), ("a", "e")]),
        "a metric change": lambda: set_metric(lab, 14),
    }
    allowed = [Flow(*ends, family) for ends in ("sz", "zs", "sh", "hz") for family in (4, 6)]
    allowed.append(Flow("s", "z", 6, size=1500))
    with Lab(network(), sidestep=False) as lab, ExitStack() as stack:
        give_addresses(lab)
        let_twins_bypass_sidestep(lab, OPEN)
        lab.start_sidestep()
        lab.wait_ready(60)
        with ExitStack() as control:
            arrived = send_flows(lab, control)
            eventually(lambda: arrived.keys() == set(flows()), "every flow arrives unless blocked")

        # Nothing is sent meanwhile, for NAT passes over a flow that was tracked before its rule.
        install_blocks(lab)
        arrived = send_flows(lab, stack)
        eventually(lambda: status(lab, "s")["island"] == 4, "those that filter have left")
        settle(lab)
        assert all("cross_filters = true" in str(status(lab, r)["problems"]) for r in FILTERING)
        assert "the filters of" in str(lab.ask("a", "routes"))
        assert not arrived, "the blocks work at rest"
        carried = stream(lab, stack)
        for name, change in changes.items():
            with beside_twins(lab, allowed, 200) as losses:
                change()
                time.sleep(0.3)
                settle(lab)
            so_far = carried.copy()
            eventually(
                lambda so_far=so_far: all(carried[f] > so_far[f] + 500_000 for f in (4, 6)),
                f"TCP goes on after {name}",
            )
            lab.mend()
            settle(lab)
            yield name, arrived.copy(), losses


def test_no_blocked_packet_arrives_and_allowed_traffic_loses_no_more_than_its_twins():
    for name, leaked, losses in through_each_change():
        assert not leaked, name
        assert losses.excess_ms <= TOLERANCE_MS, (name, losses)
