"""Looking into a lab router's kernel, and a ring that runs on a snapshot file with no IGP."""

import json
import os
import signal
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sidestep.core.errors import SidestepError
from sidestep.core.fib import layout
from sidestep.daemon.tools.lab import Lab, ring
from sidestep.daemon.tools.lab.node import parent_of, send_signal
from sidestep.daemon.tools.lab.software import is_detector, is_forwarder
from sidestep.daemon.tools.lab.spec import Sidestep
from tests.support import eventually

CONFIG = "/etc/sidestep/sidestep.toml"
QUICK_HOLD = "[hold]\nhold_ms = 400\nmargin_ms = 100\n"


def ip(lab, router, *words):
    return json.loads(lab.run(router, "ip", "-j", "-N", *words).stdout or "[]")


def own_routes(lab, router):
    words = "route", "show", "table", "all", "proto", layout.PROTOCOL
    return [route for family in ("-4", "-6") for route in ip(lab, router, family, *words)]


def delete_own_routes(lab, router):
    """One by one, since `ip route flush` cannot delete a route that has a nexthop group."""
    for family in ("-4", "-6"):
        routes = ip(lab, router, family, "route", "show", "table", "all", "proto", layout.PROTOCOL)
        lines = "".join(f"route del {each['dst']} table {each['table']}\n" for each in routes)
        lab.run(router, "ip", family, "-force", "-batch", "-", input=lines, check=False)


def class_of(lab, router, prefix):
    """The nexthop group that sidestep has filed a prefix under, if any."""
    family = "-6" if ":" in prefix else "-4"
    routes = ip(lab, router, family, "route", "show", "table", "all", "exact", prefix)
    return next((r.get("nhid") for r in routes if r.get("table") == str(layout.CLASS_TABLE)), None)


def ways(lab, router, prefix):
    """An IPv4 prefix's group's members as `ip nexthop` prints them; nothing if it is the IGP's."""
    number = class_of(lab, router, prefix)
    listing = lab.run(router, "ip", "nexthop").stdout
    objects = {int(line.split()[1]): line for line in listing.splitlines()}
    members = objects[number].split()[3].split("/") if number in objects else ()
    lines = "\n".join(objects[int(member.partition(",")[0])] for member in members)
    return lines if layout.LIVE_DEVICE in lines else ""


def overruling(lab, router):
    """The rules that put sidestep's choices ahead of the IGP's."""
    rules = (rule for family in ("-4", "-6") for rule in ip(lab, router, family, "rule"))
    return [rule for rule in rules if layout.TREES_PRIORITY < rule["priority"] < 32766]


def kernel_state(lab, router):
    """All that a guest could leave changed."""
    script = (
        "ip -4 route show table all; ip -6 route show table all; ip rule; ip -6 rule; "
        "ip nexthop; ip -br link; ip -br address; nft list ruleset; "
        "grep -r . /proc/sys/net/ipv4/conf /proc/sys/net/ipv6/conf/*/*_linkdown; "
        "ls /run/sidestep 2>/dev/null"
    )
    return sorted(lab.run(router, "sh", "-c", script, check=False).stdout.splitlines())


def status(lab, router):
    try:
        return lab.ask(router)
    except SidestepError:
        return {"state": "absent", "problems": [], "generation": 0}


def wait_state(lab, router, state):
    try:
        eventually(lambda: status(lab, router)["state"] == state, f"{router} is {state}")
    except AssertionError as error:
        error.add_note(f"{status(lab, router)}\n{lab.log(router)[-3000:]}")
        raise


def daemon_pid(lab, router):
    pids = lab.sidestep_pids(router)
    return next(pid for pid in pids if parent_of(pid) not in pids)


def detector_pids(lab, router):
    return lab.node(router).processes(is_detector)


def forwarder_pids(lab, router):
    return lab.node(router).processes(is_forwarder)


def reload(lab, router, text):
    lab.node(router).write(CONFIG, text)
    send_signal([daemon_pid(lab, router)], signal.SIGHUP)


def ring_csv(size, **metrics):
    """`r1_r2=50` sets one link's metric."""
    pairs = [(f"r{n}", f"r{n % size + 1}") for n in range(1, size + 1)]
    return "".join(f"{a},{b},{metrics.get(f'{a}_{b}', 10)}\n" for a, b in pairs)


def _file_config(network, name, extra):
    lines = [extra, "[prefixes]"]
    lines += [f'{r.name} = ["{r.ipv4}/32", "{r.ipv6}/128"]' for r in network.routers]
    for link, port in network.attachments[name]:
        other = next(end for end in link.ports if end != port)
        if other.node in network.by_name:
            lines += ["[[neighbor]]", f'router = "{other.node}"', f'interface = "{port.interface}"']
            lines += [f'addresses = ["{other.address(4)}", "{other.address(6)}"]']
    text = "\n".join(lines)
    assert tomllib.loads(text)
    return text


def _static_routes(lab, name):
    routers = lab.network.routers
    here = [router.name for router in routers].index(name)
    for distance in range(1, len(routers)):
        step = 1 if 2 * distance < len(routers) else -1
        link, _ = lab.find_port(name, neighbor := routers[(here + step) % len(routers)].name)
        target = routers[(here + distance) % len(routers)]
        for family in (4, 6):
            gateway = link.port(neighbor).address(family)
            yield f"route replace {target.loopback(family)} via {gateway}\n"


def add_static_routes(lab):
    for name in lab.network.by_name:
        lab.run(name, "ip", "-batch", "-", input="".join(_static_routes(lab, name)))


@contextmanager
def file_ring(snapshot, size=5, extra=QUICK_HOLD, hosts=(), links=()):
    """A dual-stack ring on static routes, whose daemons follow `snapshot`."""
    snapshot.write_text(ring_csv(size))
    network = ring(size, None, families=(4, 6))
    network = replace(network, hosts=tuple(hosts), links=(*network.links, *links))
    for name in network.by_name:
        settings = Sidestep("file", str(snapshot), extra=_file_config(network, name, extra))
        network = network.with_routers(name, sidestep=settings)
    with Lab(network, sidestep=False) as lab:
        add_static_routes(lab)
        yield lab


class Usage(NamedTuple):
    cpu_seconds: float
    megabytes: float
    descriptors: int


def _process_fields(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def cpu_seconds(pids):
    ticks = sum(int(fields[11]) + int(fields[12]) for fields in map(_process_fields, pids))
    return ticks / os.sysconf("SC_CLK_TCK")


def usage(lab, router):
    """Of the daemon, its detector and its forwarder. Pages that they share count twice."""
    pids = daemon_pid(lab, router), *detector_pids(lab, router), *forwarder_pids(lab, router)
    return Usage(
        cpu_seconds(pids),
        sum(int(_process_fields(pid)[21]) for pid in pids) * os.sysconf("SC_PAGE_SIZE") / 1e6,
        sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids),
    )
