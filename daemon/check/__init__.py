"""`sidestep check`: what would keep the daemon from doing its job here, and the fix for each."""

from __future__ import annotations

import asyncio
from pathlib import Path
from typing import Any, NamedTuple

from sidestep.core.colors import advertised_members, color_family
from sidestep.core.config import Config
from sidestep.core.control.sources import STALE_SECONDS
from sidestep.core.errors import SidestepError
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.check import backtracking, igp, machine, networkd, policy
from sidestep.daemon.check import status as daemon_status
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.service import wording
from sidestep.daemon.service.control_client import ask
from sidestep.daemon.service.dry_run import DryRun, dry_run, read_patiently
from sidestep.daemon.service.monitor import open_sources
from sidestep.daemon.service.version import code_checksum
from sidestep.daemon.sources.base import Source

__all__ = ["Finding", "check"]


class _Look(NamedTuple):
    snapshots: list[Snapshot]
    status: dict[str, Any] | None
    result: DryRun
    differences: list[str]
    """The prefixes for which a ready daemon's routes are not those of the plan."""


async def check(config: Config, path: Path | None) -> list[Finding]:
    findings = [passed("config", f"{path} is valid" if path else "valid")]
    findings += machine.privileges(config)
    findings += await machine.features(config)
    findings += networkd.inspect()
    sources: list[Source] = []
    try:
        sources = open_sources(config)
        first = look = await _look(config, sources)
        if first.differences:  # The database may be newer than the daemon's last read.
            await asyncio.sleep(STALE_SECONDS)
            look = await _look(config, sources)
        snapshots, status, result, _ = look
        routers = len({node for snapshot in snapshots for node in snapshot.database.routers()})
        names = ", ".join(source.name for source in sources)
        findings.append(passed("source", f"{names}: {routers} routers in the database"))
        findings += [warned("source", text) for snapshot in snapshots for text in snapshot.unread]
        for source in sources:
            findings += await igp.inspect(source, result)
        findings += machine.forwarding(result)
        findings += machine.settings(result, running=status is not None)
        findings += policy.inspect(result.links, config, _colors(result), result.routed)
        findings += backtracking.inspect(config, status)
        findings += machine.mtu(result)
        findings += _plan(result)
        findings += _daemon(look, changing=first.snapshots != snapshots)
        findings += daemon_status.inspect(status or {}, [finding.text for finding in findings])
    except SidestepError as error:
        findings.append(failed("source", str(error)))
    finally:
        for source in sources:
            await source.close()
    return findings


async def _look(config: Config, sources: list[Source]) -> _Look:
    snapshots = [await read_patiently(source) for source in sources]
    status = _status(config)
    tunnels = status.get("tunnels", []) if status else []
    failing = (tunnel["address"] for tunnel in tunnels if tunnel["proof"] == "failed")
    result = await dry_run(config, snapshots, joined=status is not None, failing=failing)
    ready = status is not None and status["state"] == "ready"
    return _Look(snapshots, status, result, result.differences() if ready else [])


def _colors(result: DryRun) -> list[str]:
    """The blue addresses of a few other routers in each area, or else one that stands for them."""
    decision, ranges = result.fib.decision, result.config.tunnel.ranges
    members, colors = advertised_members(decision.database, ranges), []
    for area in igp.routing_areas(result):
        own = decision.router[area.key.protocol]
        others = [pair.blue for router, pair in members[area.key].items() if router != own]
        colors += others[:4] or [ranges.pair(color_family(area), 1).blue]
    return colors


def _status(config: Config) -> dict[str, Any] | None:
    try:
        return ask(config.control_socket, "status", timeout=5)
    except SidestepError:
        return None


def _plan(result: DryRun) -> Findings:
    decision, reasons = result.fib.decision, result.unprotected
    if decision.overlap:
        yield failed(
            "colors",
            f"the real prefix {decision.overlap} lies in the color range",
            "Set another ipv4_range or ipv6_range under [tunnel], the same on every router.",
        )
    for neighbor in sorted({decision.names[hop.neighbor] for hop in result.fib.resolver.unknown}):
        yield failed(
            "neighbors",
            f"the interface that leads to {neighbor} is not known",
            "Add a [[neighbor]] section with its router, interface and addresses.",
        )
    for name in result.config.repair.exclude_interfaces:
        if name not in result.interfaces:
            yield warned("config", f"exclude_interfaces names {name}, which does not exist")
    if Unprotected(Reason.OTHER_WINS) in map(reasons.get, ("0.0.0.0/0", "::/0")):
        text = "another default route, perhaps the management interface's, beats the IGP's"
        yield warned("default", text, "Delete it, if this router should use the IGP's.")
    total = len(decision.routes)
    text = f"{total - len(reasons)} of {total} prefixes can be protected"
    if reasons:
        prefix = min(reasons)
        hint = "`sidestep run --dry-run` lists them all."
        yield warned("repairs", f"{text}; {prefix} cannot: {wording.reason(reasons[prefix])}", hint)
    else:
        yield passed("repairs", text)


def _daemon(look: _Look, *, changing: bool) -> Findings:
    _, status, result, differences = look
    if status is None:
        yield passed("daemon", f"none answers at {result.config.control_socket}")
    elif status.get("code_checksum") != code_checksum():
        text = "it runs another version than this command, so its routes were not checked"
        yield warned("daemon", text, "Restart it.")
    elif status["state"] != "ready":
        yield warned("daemon", f"it is {status['state']}", "See `sidestep show status`.")
    elif differences and changing:
        text = "the network keeps changing, so the kernel was not compared with the plan"
        yield warned("daemon", text, "Check again.")
    elif differences:
        yield failed(
            "daemon",
            f"the kernel differs from the plan for {len(differences)} prefixes, "
            f"such as {differences[0]}",
            "If the config has changed, send the daemon SIGHUP.",
        )
    else:
        yield passed("daemon", "it is ready, and the kernel holds the plan")
