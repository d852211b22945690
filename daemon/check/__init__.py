"""`sidestep check`: what would keep the daemon from doing its job here, and the fix for each.

It computes the plan as the daemon would, in a dry run, and holds the machine, the IGP's config and
the operator's policy against that. If a daemon is running, its routes are compared with the plan
too.
"""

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
from sidestep.daemon import VERSION
from sidestep.daemon.check import igp, machine, networkd, policy, running
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.service import wording
from sidestep.daemon.service.dry_run import DryRun, dry_run, read_patiently
from sidestep.daemon.service.show.client import ask
from sidestep.daemon.sources.base import Source
from sidestep.daemon.sources.opening import open_sources


class _Look(NamedTuple):
    snapshots: list[Snapshot]
    answers: bool
    status: dict[str, Any] | None
    """None too if the daemon that answers is of another version."""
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
        snapshots, answers, status, result, _ = look
        routers = len({node for snapshot in snapshots for node in snapshot.database.routers()})
        names = ", ".join(source.name for source in sources)
        findings.append(passed("source", f"{names}: {routers} routers in the database"))
        findings += [warned("source", text) for snapshot in snapshots for text in snapshot.unread]
        for source in sources:
            findings += await igp.inspect(source, result)
        findings += machine.forwarding(result)
        findings += machine.settings(result, running=answers)
        findings += policy.inspect(result.links, config, _colors(result), result.routed)
        findings += [running.forwarder(config, status)] if status or not answers else []
        findings += machine.multipath(result)
        findings += machine.mtu(result)
        findings += _plan(result)
        findings += _daemon(look, changing=first.snapshots != snapshots)
        findings += running.inspect(status, [each.text for each in findings]) if status else ()
    except SidestepError as error:
        findings.append(failed("source", str(error)))
    finally:
        for source in sources:
            await source.close()
    return findings


async def _look(config: Config, sources: list[Source]) -> _Look:
    snapshots = [await read_patiently(source) for source in sources]
    try:
        answer = ask(config.control_socket, "status", timeout=5)
    except SidestepError:
        answer = {}
    status = answer if answer.get("version") == VERSION else None
    tunnels = status["tunnels"] if status else []
    failing = (tunnel["address"] for tunnel in tunnels if tunnel["proof"] == "failed")
    result = await dry_run(config, snapshots, joined=bool(answer), failing=failing)
    ready = status is not None and status["state"] == "ready"
    return _Look(snapshots, bool(answer), status, result, result.differences() if ready else [])


def _colors(result: DryRun) -> list[str]:
    """The blue addresses of a few other routers in each area, or else one that stands for them."""
    decision, ranges = result.fib.decision, result.config.tunnel.ranges
    members, colors = advertised_members(decision.database, ranges), []
    for area in igp.routing_areas(result):
        own = decision.router[area.key.protocol]
        others = [pair.blue for router, pair in members[area.key].items() if router != own]
        colors += others[:4] or [ranges.pair(color_family(area), 1).blue]
    return colors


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
    _, answers, status, result, differences = look
    if not answers:
        yield passed("daemon", f"none answers at {result.config.control_socket}")
    elif status is None:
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
