"""What a running daemon says of its forwarder, its tunnels and its other problems."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from sidestep.core.config import Config
from sidestep.core.fib.layout import FORWARDER_PORT, TUNNEL_DEVICE
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.check.machine import forwarder_obstacle

_WITHOUT = "so a packet that meets a second failure"


def forwarder(config: Config, status: Mapping[str, Any] | None) -> Finding:
    """With no daemon, whether there could be one. All else works without it."""
    if not config.backtracks:
        return passed("backtracking", "the config turns it off")
    if error := status["backtracking"]["error"] if status else forwarder_obstacle():
        return warned("backtracking", f"there is no forwarder, {_WITHOUT} is lost: {error}")
    if not status:
        return passed("backtracking", "the kernel has TUN devices")
    if unheard := ", ".join(status["backtracking"]["unheard"]):
        return warned(
            "backtracking",
            f"no forwarder is heard at {unheard}, {_WITHOUT} cannot go that way",
            f"Run `sidestep check` there. It needs this release, and UDP port {FORWARDER_PORT} "
            "open on the link at both ends.",
        )
    return passed("backtracking", "each neighbor in the island has a forwarder")


def inspect(status: Mapping[str, Any], said: Collection[str]) -> Findings:
    """`said` holds the texts of the findings so far, which need no repeating."""
    tunnels = status["tunnels"]
    names = []
    for tunnel in (tunnel for tunnel in tunnels if tunnel["proof"] == "failed"):
        names.append(f"{tunnel['color']} tunnel to {tunnel['endpoint']} ")
        seen = tunnel["last_seen"]
        where = f"are last seen at {seen}" if seen else "do not come back"
        yield failed(
            "tunnels",
            f"the {names[-1]}({tunnel['address']}) fails: test packets leave by {tunnel['via']} "
            f"and {where}",
            f"Run `sidestep check` on {seen or tunnel['via']}, and on the routers after it up to "
            f"{tunnel['endpoint']}. Look for a firewall, a policy rule, or a strict rp_filter on a "
            f"link or on {TUNNEL_DEVICE}.",
        )
    if tunnels and not names:
        proved = sum(tunnel["proof"] == "proved" for tunnel in tunnels)
        report = passed if proved == len(tunnels) else warned
        yield report("tunnels", f"{proved} of {len(tunnels)} are proved")
    if status["state"] == "ready" and not status["real_time"]:
        text = "it has no real-time priority, so a busy machine may pin late"
        fix = "Give the daemon CAP_SYS_NICE and its cgroup real time, or the machine less to do."
        yield warned("detector", text, fix)
    for problem in status["problems"]:
        if problem not in said and not any(name in problem for name in names):
            yield warned("problem", problem)
