"""Checks of the IGP's own set-up, with the lines to add to it."""

from __future__ import annotations

import re

from sidestep.core.colors import advertised_members, color_family
from sidestep.core.fib import layout
from sidestep.core.model import Area, Protocol
from sidestep.daemon import advertise
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.service.dry_run import DryRun
from sidestep.daemon.sources.base import Source
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.frr import FrrSource

_OPENFABRIC = "\nrouter openfabric "
_GEN_INTERVAL = re.compile(
    r"^ lsp-(?=gen-interval|timers)\S+ (?:(level-\d) )?(?:gen-interval )?(\d+)", re.MULTILINE
)


async def inspect(source: Source, result: DryRun) -> list[Finding]:
    if not source.live:
        return []
    findings: list[Finding] = []
    for protocol in (await source.read()).router:
        areas = [area for area in routing_areas(result) if area.key.protocol is protocol]
        if isinstance(source, FrrSource):
            running = await source.show(source.daemons[protocol], "show running-config")
            lines = _frr_lines(protocol, areas, running, result)
            present = _holds(running, _shown(lines, result))
            findings.append(_advertising(protocol, areas, result, lines, present))
            findings += _frr_traps(protocol, areas, running)
        else:
            lines = advertise.bird_lines([area.key.area for area in areas])
            lines = lines if isinstance(source, BirdSource) else []
            findings.append(_advertising(protocol, areas, result, lines, None))
    return findings


def routing_areas(result: DryRun) -> list[Area]:
    """An IPv6-only IS-IS with a topology for IPv6 also has the standard one, with no prefixes."""
    areas = result.fib.decision.own_areas()
    in_use = {area.key.protocol for area in areas if area.prefixes}
    return [area for area in areas if area.prefixes or area.key.protocol not in in_use]


def _advertising(
    protocol: Protocol, areas: list[Area], result: DryRun, lines: list[str], present: bool | None
) -> Finding:
    """`present` says whether the IGP's config holds the lines; None if that cannot be read."""
    decision = result.fib.decision
    members = advertised_members(decision.database, result.config.tunnel.ranges)
    if all(decision.router[protocol] in members[area.key] for area in areas):
        return passed(protocol, "it advertises this router's color addresses")
    if present:
        return passed(protocol, "it is set to advertise the color addresses, once they exist")
    fix = "\n".join(["Add this to its config:", *lines])
    fix = fix if lines else "Make it advertise sidestep0 as a passive interface."
    running = any(interface.own and interface.addresses for interface in result.interfaces.values())
    report = failed if present is False or running else warned
    return report(protocol, "it does not advertise this router's color addresses", fix)


def _frr_lines(protocol: Protocol, areas: list[Area], running: str, result: DryRun) -> list[str]:
    if protocol is Protocol.ISIS:
        families = {color_family(area) for area in areas}
        if _OPENFABRIC in running:
            return advertise.frr_openfabric_lines(running, families, result.config.tunnel.ranges)
        instance = re.search(r"^router isis (\S+)(?: vrf default)?$", running, re.MULTILINE)
        return advertise.frr_isis_lines(instance[1] if instance else "NAME", families)
    names = [area.key.area for area in areas]
    numbered = re.search(r"^router ospf (\d+)", running, re.MULTILINE)
    lines = advertise.frr_ospf_lines(protocol, names, numbered[1] if numbered else "")
    if not re.search(r"^ network \S+ area ", running, re.MULTILINE):
        return lines
    # ospfd refuses `ip ospf area` beside `network` statements, which go by address.
    networks = [f" network {result.config.tunnel.ipv4_range} area {names[0]}"]
    if len(names) > 1:
        devices = (result.colors.by_device[layout.device_name(n)] for n in range(len(names)))
        networks = [
            f" network {address}/32 area {name}"
            for name, addresses in zip(names, devices, strict=True)
            for address in sorted(addresses)
            if ":" not in address
        ]
    kept = [line for line in lines if not line.startswith(" ip ospf area")]
    return [*kept, "router ospf", *networks, "exit"]


def _shown(lines: list[str], result: DryRun) -> list[str]:
    """Less what is optional, and the network type where `broadcast` would do and not be printed.

    FRR 8 takes it for the default of every device but the tunnel, and of that until it exists.
    """
    shown, device = [], ""
    optional = {line for some in advertise.OPTIONAL_LINES.values() for line in some}
    for line in (line for line in lines if line not in optional):
        device = line.removeprefix("interface ") if line.startswith("interface ") else device
        if line != advertise.NETWORK_TYPE or (
            device in result.interfaces and result.interfaces[device].point_to_point
        ):
            shown.append(line)
    return shown


def _holds(running: str, lines: list[str]) -> bool:
    """Whether a config has these settings, each in its block. Which area is where is free."""

    def settings(config: list[str]) -> set[tuple[str, str]]:
        found, block = set(), ""
        for line in config:
            if line.startswith(" "):
                plain = line.rstrip().replace(" non-broadcast", " broadcast")
                found.add((block, re.sub(r" area \S+$", " area", plain)))
            else:
                block = line.strip()
        return found

    return settings(lines) <= settings(running.splitlines())


def _frr_traps(protocol: Protocol, areas: list[Area], running: str) -> Findings:
    if protocol is Protocol.ISIS:
        daemon, igp = ("fabricd", "openfabric") if _OPENFABRIC in running else ("isisd", "isis")
        seconds = dict(_GEN_INTERVAL.findall(running))
        levels = (seconds.get(area.key.area, seconds.get("", 30)) for area in areas)
        if any(int(interval) > 1 for interval in levels):
            yield warned(
                protocol,
                f"{daemon} may wait up to its lsp-gen-interval (by default 30 s) to report a "
                "change, so the two ends of a failure can converge far apart",
                f"Add `lsp-gen-interval 1` under `router {igp}`.",
            )
    elif not re.search(r"^ ospf6? router-id ", running, re.MULTILINE):
        yield warned(
            protocol,
            "it has no router ID of its own, and zebra may offer it a color address as one",
            "Set a router ID, or keep an address on lo.",
        )
