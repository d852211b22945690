"""The ways in which fast reroute can do worse than the IGP alone, and some where it must do better.

Most are in a ring of five with a host behind each router, where r1's eth1 leads to r2.
`prefix_scenarios` and `release_scenarios` add to them.
"""

import itertools
import random
import socket
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from socket import AF_INET, AF_INET6

from sidestep.core.fib.layout import PROBE_PORT
from sidestep.daemon.tools.lab import Flow, every_pair, from_links, ring
from sidestep.daemon.tools.lab.software import BIRD_CONFIG
from tests.lab.changes import with_room_for_ipv6_tunnels
from tests.lab.daemon_support import ip, overruling, status
from tests.lab.trials import (
    HOLD_SECONDS,
    Scenario,
    Setup,
    sequence_numbers,
    set_sysctl,
    wait_no_floods,
)
from tests.support import eventually

SCENARIOS = {}
ACROSS = Flow("h-r1", "h-r2"), Flow("h-r2", "h-r1")
CLOSED_INPUT = """chain input { type filter hook input priority 0; policy drop
    iif lo accept; ct state established,related accept; meta l4proto { ospf, icmp } accept
    %s
}"""


def scenario(setup, **options):
    def register(act):
        made = Scenario(setup, act, **options)
        SCENARIOS[made.name] = made
        return made

    return register


def five(igp="ospf", **options):
    return ring(5, igp, **options).with_hosts()


def patient_five(igp="ospf"):
    """For `stalled_cut`: on a busy machine, the stall and a hello interval add up to over 3 s."""
    return five(igp, dead_multiplier=20)


def with_links(network, change):
    """A copy in which each link between routers is changed."""
    links = (link if network.is_stub(link) else change(link) for link in network.links)
    return replace(network, links=tuple(links))


def cut(trial, *flows, **options):
    with trial.traffic(*flows, **options):
        trial.lab.cut("r1", "r2")
        trial.converge()


# The IGP's stock timers

STOCK_OSPF = Setup(five(timers="stock"))


@scenario(STOCK_OSPF, harmless=True)
def idle_and_restarted(trial):
    lab = trial.lab
    trial.seen["before"], islands = wait_no_floods(lab), set()
    with trial.traffic():
        for second in range(25):
            if second == 10 and trial.sidestep:
                lab.kill_sidestep("r1")
                lab.mend()
            time.sleep(1)
            islands |= {status(lab, name).get("island") for name in trial.daemons[1:]}
        trial.settle()
    trial.seen |= {"after": sequence_numbers(lab), "islands": islands}


@scenario(STOCK_OSPF)
def cut_after_a_stall_of_the_igp(trial):
    lab = trial.lab
    wait_no_floods(lab)
    with trial.traffic():
        lab.stall_igp("r1")
        time.sleep(3)
        lab.mend()
        time.sleep(1)
        lab.cut("r1", "r2")
        trial.converge()
    trial.settle(15)


@scenario(Setup(five("isis", timers="stock")), spoils=True)
def cut_while_isis_holds_back_its_lsps(trial):
    """The routers have only just sent their first full LSPs, so the next ones wait for 30 s."""
    cut(trial)


@scenario(Setup(with_links(five(timers="stock"), lambda link: replace(link, unnumbered=True))))
def cut_and_early_mend_of_an_unnumbered_link(trial):
    """With stock timers an LSA that follows another closely is dropped, and comes 5 s later."""
    with trial.traffic():
        trial.lab.cut("r1", "r2")
        time.sleep(7)
        trial.lab.mend()
        trial.converge()


# A daemon that dies


@scenario(Setup(five()), spoils=True)
def killed_while_pinned(trial):
    lab = trial.lab

    def left():
        return all(status(lab, name).get("island") == 4 for name in trial.daemons[1:])

    lab.cut("r1", "r2", silent=True)
    if trial.sidestep:
        eventually(lambda: overruling(lab, "r1"), "r1 has pinned")
        lab.kill_sidestep("r1")
    lab.mend("r1", "r2")
    trial.seen["left"] = trial.comes_true(left, 60)
    trial.seen["rules"] = overruling(lab, "r1")
    lab.wait_converged()
    with trial.traffic():
        lab.cut("r4", "r5")
        trial.converge()


# Repairs that do not work, and links that do

RING = Setup(five())


@scenario(RING)
def cut_and_mend(trial):
    trial.seen["at the start"] = trial.warnings()
    with trial.traffic():
        trial.lab.cut("r1", "r2")
        time.sleep(0.2)
        trial.settle()
        known = trial.warnings()
        trial.lab.mend()
        trial.settle()
    trial.seen["at the mend"] = [line for line in trial.warnings() if line not in known]


@scenario(RING, harmless=True)
def override_that_does_harm(trial):
    """What a faulty sidestep might do, to show that the judge of these scenarios can tell."""
    rule = "priority", 32764, "to", "10.64.7.0/24", "blackhole"
    with trial.traffic():
        if trial.sidestep and not trial.thorough:
            trial.lab.run("r1", "ip", "rule", "add", *rule)
            time.sleep(0.3)
            trial.lab.run("r1", "ip", "rule", "del", *rule)


def notices_a_broken_tunnel(trial):
    def noticed():
        now = status(trial.lab, "r1")
        return now.get("protected", 0) < now.get("prefixes", 0)

    trial.seen["noticed"] = trial.comes_true(noticed, 10)


@scenario(RING, no_repair=True)
def cut_with_a_closed_input_chain(trial):
    trial.nft("r2", CLOSED_INPUT % "")
    notices_a_broken_tunnel(trial)
    cut(trial)


@scenario(RING, no_repair=True)
def cut_with_a_closed_forward_chain(trial):
    forward = """chain forward { type filter hook forward priority 0; policy drop
        ct state established,related accept; iifname "eth*" oifname "eth*" accept
    }"""
    trial.nft("r2", f"{CLOSED_INPUT % 'udp dport 4790 accept'}\n{forward}")
    notices_a_broken_tunnel(trial)
    cut(trial, new_flows=True)


SIX = Setup(ring(6, "ospf").with_hosts())


@scenario(SIX)
def cut_soon_after_a_mend(trial):
    lab = trial.lab
    lab.cut("r1", "r2")
    trial.settle()
    with trial.traffic():
        lab.mend()
        time.sleep(4)
        lab.wait_converged()
        lab.cut("r4", "r5")
        trial.converge()


@scenario(SIX)
def cut_with_a_strict_filter_on_the_tunnel(trial):
    """In a ring of six, r3 gets packets from r1 by tunnel, and has no such route back."""
    for name in trial.daemons:
        set_sysctl(trial.lab, name, "ipv4/conf/sidestep0/rp_filter", 1)
    cut(trial)


@scenario(RING)
def one_way_failure(trial):
    with trial.traffic():
        trial.lab.silence_one_way("r1", "r2")
        trial.converge()


@scenario(RING)
def router_loses_its_links_for_a_moment(trial):
    with trial.traffic():
        trial.lab.fail_together([("r2", "r1"), ("r2", "r3")])
        time.sleep(1.3)
        trial.lab.mend()
        trial.converge()


@scenario(RING, harmless=True)
def stalled_queue_on_another_link(trial):
    with trial.traffic(Flow("h-r1", "h-r5"), Flow("h-r5", "h-r1"), Flow("r1", "r5")):
        trial.lab.stall_queue("r1", "r2")
        time.sleep(6)


PATIENT_RING = Setup(five(dead_multiplier=20))
"""Its IGP keeps an adjacency through loss and flaps, as one with stock timers does."""


@scenario(PATIENT_RING, harmless=True)
def firewall_that_drops_probes_and_tunnels(trial):
    forward = """chain forward { type filter hook forward priority 0; policy drop
        iifname . oifname { eth1 . eth2, eth1 . eth3, eth2 . eth1, eth2 . eth3, eth3 . eth1,
            eth3 . eth2 } accept
    }"""
    with trial.traffic():
        trial.nft("r2", f"{CLOSED_INPUT % ''}\n{forward}")
        time.sleep(HOLD_SECONDS)


@scenario(PATIENT_RING)
def all_of_sidestep_killed_while_pinned(trial):
    lab = trial.lab
    lab.cut("r1", "r2", silent=True)
    if trial.sidestep:
        eventually(lambda: overruling(lab, "r1"), "r1 has pinned")
        lab.kill_sidestep("r1", detector=True)
    lab.mend("r1", "r2")
    with trial.traffic(Flow("h-r1", "h-r2"), Flow("r1", "r2")):
        lab.cut("r4", "r5")
        time.sleep(1)


@scenario(PATIENT_RING)
def lossy_link(trial):
    with trial.traffic():
        trial.lab.lose("r1", "r2", 0.3)
        time.sleep(20 if trial.thorough else 6)


@scenario(PATIENT_RING)
def cut_on_the_detour_of_a_lossy_link(trial):
    trial.lab.lose("r1", "r2", 0.3)
    with trial.traffic(*ACROSS):
        time.sleep(2)
        trial.seen["pinned"] = status(trial.lab, "r1").get("pinned")
        trial.lab.cut("r4", "r5")
        time.sleep(HOLD_SECONDS + 1)


@scenario(PATIENT_RING)
def flapping_link(trial):
    with trial.traffic():
        for _ in range(10 if trial.thorough else 5):
            trial.lab.cut("r1", "r2", silent=True)
            time.sleep(0.5)
            trial.lab.mend()
            time.sleep(0.5)


def download(lab, server, client, seconds):
    """The Mbit/s of one TCP connection. CUBIC, unlike BBR, fills every queue."""
    address = lab.network.attachments[server][0][1].address()
    with ExitStack() as stack:
        with lab.namespace(server):
            listener = stack.enter_context(socket.create_server((address, 0)))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        with lab.namespace(client):
            receiver = stack.enter_context(socket.create_connection(listener.getsockname(), 10))
        sender = stack.enter_context(listener.accept()[0])

        def send():
            with suppress(OSError):
                while True:
                    sender.sendall(bytes(1 << 16))

        thread = threading.Thread(target=send)
        thread.start()
        stack.callback(thread.join)
        stack.callback(sender.shutdown, socket.SHUT_RDWR)
        received, began = 0, time.monotonic()
        while time.monotonic() < began + seconds:
            received += len(receiver.recv(1 << 20))
        return round(received * 8e-6 / (time.monotonic() - began), 1)


# Last, since for ten seconds after a queue, loss is taken for congestion.
@scenario(PATIENT_RING, harmless=True)
def tcp_fills_the_link(trial):
    """One way and then the other, so that each end has the queue on its own port and on the far."""
    lab = trial.lab
    for near, far in (("r1", "r2"), ("r2", "r1")):
        lab.limit_rate(near, far, 10, queue_ms=100)
    trial.settle()  # A link sends nothing while the kernel changes its queue, and may be pinned.
    with trial.counting_pins():
        seconds = 30 if trial.thorough else 5
        trial.seen["Mbit/s"] = [download(lab, f.source, f.target, seconds) for f in ACROSS]


def loose_filters(lab):
    for name in lab.network.by_name:
        set_sysctl(lab, name, "ipv4/conf/all/rp_filter", 2)


@scenario(Setup(five().with_routers("r1", ipv4="10.64.1.1"), loose_filters))
def cut_at_a_router_with_no_loopback(trial):
    cut(trial)


@scenario(Setup(five("bird").with_routers("r5", table=100), whole=False))
def cut_with_another_kernel_table_on_the_detour(trial):
    notices_a_broken_tunnel(trial)
    cut(trial)


def hash_ports(lab):
    for name, family in itertools.product(lab.network.by_name, (4, 6)):
        set_sysctl(lab, name, f"ipv{family}/fib_multipath_hash_policy", 1)


_SQUARE = from_links([*ring(4).links, ("r1", "r5"), ("r5", "r2")], "ospf", dead_multiplier=5)
SQUARE = Setup(with_room_for_ipv6_tunnels(_SQUARE.with_hosts().dual_stack()), hash_ports)
"""r1 and r3 have two equal paths between them, and neither passes r5."""


def legs(lab, family):
    """The interface by which each of 64 flows from h-r1 comes in to r3."""
    domain, ethertype, ports = (AF_INET, 0x0800, 20) if family == 4 else (AF_INET6, 0x86DD, 40)
    target, seen = lab.network.attachments["h-r3"][0][1].address(family), {}
    with lab.namespace("r3"):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ethertype))
    with tap:
        tap.settimeout(5)
        for port in range(20_000, 20_064):
            with lab.namespace("h-r1"), socket.socket(domain, socket.SOCK_DGRAM) as sender:
                sender.bind(("", port))
                sender.sendto(b"which leg?", (target, 9))
            while port not in seen:
                packet, (interface, *_) = tap.recvfrom(99)
                if packet[ports + 8 :] == b"which leg?":
                    seen[int.from_bytes(packet[ports : ports + 2])] = interface
    return seen


@scenario(SQUARE, harmless=True)
def silence_beside_an_equal_cost_route(trial):
    lab = trial.lab
    trial.seen["before"] = [legs(lab, family) for family in (4, 6)]
    lab.cut("r1", "r5", silent=True)
    trial.comes_true(lambda: overruling(lab, "r1"), 10)
    trial.seen["during"] = [legs(lab, family) for family in (4, 6)]
    addresses = (lab.network.attachments["h-r3"][0][1].address(family) for family in (4, 6))
    trial.seen["tables"] = {ip(lab, "r1", "route", "get", a)[0].get("table") for a in addresses}


@scenario(SQUARE, spoils=True)
def silent_equal_cost_leg(trial):
    """A new lab each time, since zebra 8.4 does not put a mended leg back."""
    ends = itertools.permutations(("h-r1", "h-r3"))
    with trial.traffic(*(Flow(*pair, v, new_flows=True) for pair in ends for v in (4, 6))):
        trial.seen["route"] = ip(trial.lab, "r1", "route", "show", "10.64.9.0/24")[0]
        trial.lab.cut("r1", "r2", silent=True)
        trial.converge()


def middle_of_the_detour(trial):
    """All detours from r1 to r2 are alike, so any will do for the IGP alone."""
    if not trial.sidestep:
        return "r4", "r3"
    names = {router.router_id: router.name for router in trial.lab.network.routers}
    routes = {row["prefix"]: row for row in trial.lab.ask("r1", "routes")["routes"]}
    (repair,) = routes["10.0.0.2/32"]["repairs"]
    first = names[repair["via"][0]]
    (area,) = trial.lab.ask(first, "trees")["areas"]
    (hops,) = (row for row in area["routers"] if row["node"] == repair["endpoint"])
    return first, names[hops[repair["color"]][0]]


CHORDS = [*ring(6).links, ("r1", "r4"), ("r2", "r5"), ("r3", "r6")]


@scenario(Setup(from_links(CHORDS, "ospf").with_hosts()), spoils=True)
def second_cut_on_the_detour(trial):
    second = middle_of_the_detour(trial)
    with trial.traffic():
        trial.lab.cut("r1", "r2")
        time.sleep(random.random() if trial.thorough else 0.3)
        trial.lab.cut(*second)
        trial.converge()


def full_size_ipv6(trial):
    cut(trial, *(flow for flow in every_pair(trial.lab.network, size=1500) if flow.family == 6))


@scenario(Setup(five("isis").dual_stack()))
def full_size_ipv6_in_an_ipv4_tunnel(trial):
    full_size_ipv6(trial)


@scenario(Setup(five("ospf3")))
def full_size_ipv6_in_an_ipv6_tunnel(trial):
    full_size_ipv6(trial)


@scenario(Setup(five().with_routers("r2", sidestep=None)), harmless=True)
def plain_neighbor_drops_probes(trial):
    chain = "chain early { type filter hook prerouting priority 0; udp dport %d counter drop; }"
    with trial.traffic():
        trial.nft("r2", chain % PROBE_PORT)
        time.sleep(HOLD_SECONDS)
    trial.seen["dropped"] = trial.counted("r2")


def point_to_multipoint(link):
    ports = (
        replace(port, extra=(f"type ptmp; neighbors {{ {other.address()}; }};",))
        for port, other in (link.ports, link.ports[::-1])
    )
    return replace(link, ports=tuple(ports))


@scenario(Setup(with_links(five("bird"), point_to_multipoint)))
def short_silence_on_a_multipoint_link(trial):
    lab = trial.lab
    with trial.traffic():
        lab.cut("r1", "r2", silent=True)
        time.sleep(0.2)
        lab.mend()
        time.sleep(1)
        ends = "r1", "r2"
        trial.seen["released"] = trial.comes_true(
            lambda: not any(overruling(lab, n) for n in ends), 10
        )


# The owner's policy

BANNED = "10.64.6.99"
COUNT = "chain count { type filter hook prerouting priority 0; ip saddr %s counter; }"


def ban(lab):
    lab.run("h-r1", "ip", "address", "add", BANNED, "dev", "eth1")
    lab.run("r1", "ip", "rule", "add", "from", BANNED, "prohibit")


@scenario(Setup(five(), ban))
def cut_with_a_prohibit_rule(trial):
    for name in ("r1", "h-r2"):
        trial.nft(name, COUNT % BANNED)
    words = "ping", "-q", "-i", "0.01", "-I", BANNED, "10.64.7.2"
    ping = trial.lab.node("h-r1").spawn(*words, log="ping")
    trial.undo.callback(ping.kill)
    cut(trial)
    trial.seen |= {"sent": trial.counted("r1"), "leaked": trial.counted("h-r2")}


# What else routers are set up to do


def stalled_cut(trial, *flows, meanwhile=lambda: None):
    """With the IGP stalled at both ends, only the repairs can carry the traffic."""
    lab = trial.lab
    with trial.traffic(*flows):
        for name in ("r1", "r2"):
            lab.stall_igp(name)
        lab.cut("r1", "r2")
        time.sleep(1.5)
        meanwhile()
        for name in ("r1", "r2"):
            lab.resume_igp(name)
        trial.converge()


def vtep(network, name, peer):
    address = network.by_name[peer].ipv4
    lines = (
        "router bgp 65000",
        " no bgp default ipv4-unicast",
        f" neighbor {address} remote-as internal",
        f" neighbor {address} update-source lo",
        f" neighbor {address} timers connect 1",
        " address-family l2vpn evpn",
        f"  neighbor {address} activate",
        "  advertise-all-vni",
        "  advertise-svi-ip",
        " exit-address-family",
        "exit",
    )
    return network.with_routers(name, extra=lines)


def bridge_the_overlay(lab):
    for number in (1, 2):
        commands = f"""link add br100 up type bridge
            link add vni100 up master br100 type vxlan id 100 dstport 4789 local 10.0.0.{number} \
                nolearning tos inherit
            address add 192.168.{number}.1/16 dev br100
        """
        lab.run(f"r{number}", "ip", "-batch", "-", input=commands)
    eventually(
        lambda: "10.0.0.2" in lab.run("r1", "bridge", "fdb").stdout, "r1 knows r2's VTEP", 60
    )
    eventually(
        lambda: "10.0.0.1" in lab.run("r2", "bridge", "fdb").stdout, "r2 knows r1's VTEP", 60
    )


OVERLAY = Flow("h-r1", "r2", prefix="192.168.2.8/30"), Flow("h-r2", "r1", prefix="192.168.1.8/30")
EVPN = Setup(vtep(vtep(patient_five(), "r1", "r2"), "r2", "r1"), bridge_the_overlay)


@scenario(EVPN)
def cut_under_an_evpn_overlay(trial):
    cut(trial, *OVERLAY)


@scenario(EVPN)
def stalled_cut_under_an_evpn_overlay(trial):
    stalled_cut(trial, *OVERLAY)


def with_port_lines(network, *lines):
    return with_links(
        network,
        lambda link: replace(link, ports=tuple(replace(p, extra=lines) for p in link.ports)),
    )


def sources_to_r2(trial):
    """What r1's own new connections take, before a cut and while its repair carries them."""
    sources = trial.seen["sources"] = []

    def look():
        route = ip(trial.lab, "r1", "route", "get", "10.0.0.2")[0]
        sources.append((route["dev"], route["prefsrc"]))

    def goes_by_r2():
        return ip(trial.lab, "r1", "route", "get", "10.0.0.2")[0]["dev"] == "eth1"

    # With lines of the owner's own in a config, the lab waits for some path, and not for the best.
    eventually(goes_by_r2, "the IGP uses the link")
    trial.settle()
    look()
    stalled_cut(trial, meanwhile=look if trial.sidestep else lambda: None)


SET_SRC = "route-map own permit 10", " set src 10.64.6.1", "exit", "ip protocol ospf route-map own"
MD5 = "ip ospf authentication message-digest", "ip ospf message-digest-key 1 md5 lab"


@scenario(Setup(with_port_lines(patient_five(), *MD5).with_routers("r1", extra=SET_SRC)))
def cut_with_set_src_and_authentication(trial):
    sources_to_r2(trial)


def prefer_a_source(lab):
    config = lab.node("r1").path(BIRD_CONFIG)
    export = "export filter { krt_prefsrc = 10.64.6.1; accept; };"
    config.write_text(config.read_text().replace("export all;", export))
    lab.run("r1", "birdc", "configure")


BIRD_PASSWORD = ('authentication cryptographic; password "lab";',)


@scenario(Setup(with_port_lines(patient_five("bird"), *BIRD_PASSWORD), prefer_a_source))
def cut_with_krt_prefsrc_and_authentication(trial):
    sources_to_r2(trial)
