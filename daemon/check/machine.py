"""Checks of the machine: privileges, kernel features, forwarding, the firewall and the MTU."""

from __future__ import annotations

import asyncio
import ctypes
import os
import shlex
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from sidestep.core.colors import color_family
from sidestep.core.config import Config
from sidestep.core.errors import SetupError
from sidestep.core.fib import layout
from sidestep.core.fib.groups import Member
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.routes import Hop
from sidestep.core.fib.rules import Rule
from sidestep.core.fib.targets import OVERHEAD, full_size
from sidestep.core.prefixes import family_of
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.kernel.access import has_capability
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.nexthops import group_message, member_message
from sidestep.daemon.kernel.rules import rule_message
from sidestep.daemon.kernel.sysctl import hidden_next_hops, needed, needed_on_own_device, setting
from sidestep.daemon.kernel.tun import open_clone_device
from sidestep.daemon.kernel.tunnel_filter import TunnelFilter
from sidestep.daemon.service.dataplane import refuse_overlap
from sidestep.daemon.service.dry_run import DryRun

_CLONE_NEWNET = 0x40000000


def privileges(config: Config) -> Findings:
    wanted = ["CAP_NET_ADMIN"]
    if config.detect.enabled or any(source.kind == "capture" for source in config.source):
        wanted.append("CAP_NET_RAW")
    if missing := [name for name in wanted if not has_capability(name)]:
        yield failed("privileges", f"missing {' and '.join(missing)}", "Run sidestep as root.")
    elif not has_capability("CAP_SYS_NICE"):
        yield warned("privileges", "without CAP_SYS_NICE, a busy machine may pin late")
    else:
        yield passed("privileges", "enough")


async def features(config: Config) -> list[Finding]:
    # A thread of its own, since it moves to another network namespace for good.
    with ThreadPoolExecutor(1) as pool:
        findings = [await asyncio.wrap_future(pool.submit(_try_features, config))]
    with Devices() as devices:
        interfaces = await devices.interfaces()
    try:
        refuse_overlap(config, interfaces)
    except SetupError as error:
        findings.append(failed("colors", str(error)))
    device = interfaces.get(layout.TUNNEL_DEVICE)
    if device and not device.own:
        findings.append(failed("tunnel", f"{device.name} is not sidestep's", "Delete it."))
    elif not (device and device.tunnel_port == config.tunnel.port) and _is_bound(
        config.tunnel.port
    ):
        fix = "Set another port under [tunnel], the same on every router."
        findings.append(failed("tunnel", f"UDP port {config.tunnel.port} is taken", fix))
    if text := hidden_next_hops():
        findings.append(failed("kernel", text, "sysctl net.ipv4.nexthop_compat_mode=1"))
    return findings


def forwarder_obstacle() -> str:
    try:
        os.close(open_clone_device())
    except SetupError as error:
        return str(error)
    port = layout.FORWARDER_PORT
    return f"UDP port {port} is taken" if _is_bound(port) else ""


def _is_bound(port: int) -> bool:
    tables = (path for path in map(Path, ("/proc/net/udp", "/proc/net/udp6")) if path.exists())
    sockets = (line.split()[1] for path in tables for line in path.read_text().splitlines()[1:])
    return any(local.endswith(f":{port:04X}") for local in sockets)


def _try_features(config: Config) -> Finding:
    """Use each feature in a throwaway namespace, which leaves the router untouched."""
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        return warned("kernel", "its features were not tried: that takes CAP_SYS_ADMIN")

    try:
        with Devices() as netlink:
            netlink.create(layout.TUNNEL_DEVICE, config.tunnel.port)
            loopback = Interface(socket.if_nametoindex("lo"), "lo")
            netlink.set_up(loopback, loopback.mtu)
            if netlink.write([rule_message(Rule(1, 4, layout.TREES_TABLE), add=True)]):
                raise SetupError("no policy routing; use a kernel with CONFIG_IP_MULTIPLE_TABLES")
            member = member_message(1, Member(4, Hop(loopback.index)))
            if netlink.write([member, group_message(2, [(1, 1)], ordered=True)]):
                raise SetupError("it has no resilient nexthop groups; use Linux 5.13 or later")
        if config.tunnel.guard:
            with closing(TunnelFilter()) as tunnel_filter:
                tunnel_filter.ensure(config.tunnel.port, config.tunnel.ranges, frozenset())
    except SetupError as error:
        return failed("kernel", str(error))
    guard = ", nftables" * config.tunnel.guard
    return passed("kernel", f"it has VXLAN-GPE, policy routing{guard} and resilient nexthop groups")


def forwarding(result: DryRun) -> Findings:
    for family in sorted({family_of(prefix) for prefix in result.fib.decision.routes}):
        names = [link.name for link in result.links] if family == 4 else ["all"]
        if off := [name for name in names if setting(family, name, "forwarding") == "0"]:
            fix = f"sysctl net.ipv{family}.conf.all.forwarding=1"
            yield failed("forwarding", f"IPv{family} forwarding is off on {', '.join(off)}", fix)
        else:
            yield passed("forwarding", f"IPv{family} is on")


def settings(result: DryRun, *, running: bool) -> Findings:
    """Those that the daemon sets itself, and that something else may have changed since."""
    tunnel, excluded = layout.TUNNEL_DEVICE, result.config.repair.exclude_interfaces
    names = [link.name for link in result.links if running and link.name not in excluded]
    loosen = result.config.tunnel.cross_filters
    wrong = [(name, *change) for name in names for change in needed(name, loosen=loosen)]
    if setting(4, tunnel, "rp_filter"):
        wrong += [(tunnel, *change) for change in needed_on_own_device(tunnel)]
    if wrong:
        what = ", ".join(dict.fromkeys(f"{key} on {name}" for name, _, key, _ in wrong))
        fixes = [f"sysctl net/ipv{f}/conf/{name}/{key}={value}" for name, f, key, value in wrong]
        advice = "Run these, and see that no file in sysctl.d has udev undo them:"
        text = f"repairs cannot work with the present {what}"
        yield failed("settings", text, "\n".join([advice, *fixes]))


def multipath(result: DryRun) -> Findings:
    decision = result.fib.decision
    if not result.config.multipath.enabled:
        return
    if decision.filtering:
        yield warned("multipath", "nothing is shared in an area where a router filters")
    for family in sorted({family_of(prefix) for prefix in decision.routes}):
        key = f"net/ipv{family}/fib_multipath_hash_policy"
        if Path("/proc/sys", key).read_text().strip() == "0":
            text = f"IPv{family} is hashed without ports, so two hosts' flows may all take one path"
            yield warned("multipath", text, f"sysctl {key}=1")


def mtu(result: DryRun) -> Findings:
    if not result.links:
        return
    smallest, areas = min(link.mtu for link in result.links), result.fib.decision.own_areas()
    for family in sorted({color_family(area) for area in areas if area.prefixes}):
        yield passed(
            "mtu",
            f"the IPv{family} tunnel adds {OVERHEAD[family]} bytes, so packets of up to "
            f"{smallest - OVERHEAD[family]} bytes fit the links"
            + ", and larger ones are fragmented"
            * (family == 4),
        )
    # An IPv4 tunnel's outer packet may be fragmented, whatever it carries.
    largest = full_size({link.index for link in result.links}, result.interfaces)
    tunnels_ipv6 = any(color_family(area) == 6 for area in areas if area.prefixes)
    if tunnels_ipv6 and smallest < (enough := largest + OVERHEAD[6]):
        small = [link.name for link in result.links if link.mtu < enough]
        commands = [shlex.join(["ip", "link", "set", name, "mtu", str(enough)]) for name in small]
        yield warned(
            "mtu",
            f'during a repair, IPv6 packets of {largest} bytes get "packet too big", unless the '
            f"IGP's links have an MTU of {enough}",
            "\n".join(["Set it at both ends of each link between routers; here:", *commands]),
        )
