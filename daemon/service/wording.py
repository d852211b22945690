"""The sentences for the controller's reasons, problems and changes."""

from __future__ import annotations

from collections.abc import Mapping

from sidestep.core.control.problems import Problem, Topic
from sidestep.core.decision import Change, Difference
from sidestep.core.fib.layout import PROBE_PORT
from sidestep.core.fib.policy import Obstacle
from sidestep.core.fib.reasons import Reason, Unprotected

_REASONS = {
    Reason.GAP: "{}",
    Reason.EXCLUDED_PREFIX: "excluded by the config",
    Reason.EXCLUDED_PRIMARY: "{} is excluded by the config",
    Reason.EXCLUDED_BACKUP: "the backup leaves by an excluded interface",
    Reason.NO_ROUTE: "the kernel has no route to it from the IGP",
    Reason.OTHER_PRIMARY: "the kernel's next hop is not the computed primary",
    Reason.OTHER_WINS: "a route that is not the IGP's wins in the kernel",
    Reason.UNKNOWN_PRIMARY: "the primary neighbor's interface is not known",
    Reason.UNKNOWN_BACKUP: "the backup neighbor's interface is not known",
    Reason.SAME_INTERFACE: "the backup leaves by the same interface",
    Reason.NO_BACKUP_PATH: "the backup has no IPv{} path",
    Reason.NO_TREE: "the tunnel has no way out",
    Reason.OWNER_POLICY: "a repair could get round, or be dropped by, {}",
    Reason.UNPROVED: "the tunnel is not proved yet",
    Reason.TUNNEL_FAILS: "no test packet comes through the tunnel",
    Reason.COVERS_LEFT_OUT: "it may cover some of the routes that are too many to follow",
    Reason.NOT_OVER_THE_IGP: "no route of the IGP's leads to the next hop",
    Reason.EXIT_OUTSIDE: "the next hop is not that of one router in this router's island and area",
    Reason.NO_EXIT_TUNNEL: "a router that filters, or an excluded interface, rules out a tunnel",
    Reason.NO_WAY_ROUND: "no tunnel leads round the primary",
    Reason.REFUSED: "the kernel refuses its route",
}

_PROBLEMS = {
    Topic.CONFIG: "the old config stays: {subject}",
    Topic.NO_DATABASE: "{subject}",
    Topic.SOURCE: "{subject}",
    Topic.SOURCE_SLOW: "{subject} is slow to answer, so the plan may be for an old database",
    Topic.UNREAD: "{subject}",
    Topic.KERNEL: "{subject}",
    Topic.ROUTE_REFUSED: "the kernel refuses {0}: {1}",
    Topic.WAY_REFUSED: "the kernel refuses a route or a next hop: {subject}",
    Topic.DETECTOR: "the detector's process died or is stuck, and is started again",
    Topic.CANNOT_PROVE: "without CAP_NET_RAW no tunnel can be proved; grant it, or set "
    "prove = false under [tunnel]",
    Topic.OVERLAP: "the real prefix {subject} lies in the color range, so there are no trees; set "
    "another range under [tunnel], the same on every router",
    Topic.CLASH: "another router has the configured address {subject}",
    Topic.UNADVERTISED: "the IGP does not advertise this router's color addresses in {all}; "
    "`sidestep check` prints the lines to add",
    Topic.UNKNOWN_NEIGHBOR: "the interface that leads to {all} is not known; add a [[neighbor]] "
    "section",
    Topic.UNKNOWN_GROUP: "the database has none of the routers in the group {subject}; use the "
    "names that `sidestep lsdb` prints",
    Topic.PRIMARIES: "{0} prefixes have no repair because the kernel's routes are not the computed "
    "ones, such as {1}; see `sidestep show routes`",
    Topic.NO_ECHO: "no probe has come back from {subject}, so only carrier loss is detected there; "
    f"the neighbor must forward UDP port {PROBE_PORT} back out of the same link",
    Topic.TUNNEL: "the {1} tunnel to {0} fails: {where}, so its prefixes are left to the IGP; run "
    "`sidestep check` on the routers along it",
    Topic.RECURSIVE: "some BGP or static routes may get no repair: {0}",
    Topic.OBSTACLE: "this router stays out of the island, because {obstacle}",
}

CONSENT = "cross_filters = true"
_OBSTACLES = {
    Obstacle.FILTERS: f"a tunnel would get round {{}}; if that does not matter, set {CONSENT} "
    "under [tunnel]",
    Obstacle.DROPS_TUNNEL: "{} drops tunnel packets; `sidestep check` gives the fix",
    Obstacle.TREES_SHADOWED: "{} routes the color addresses ahead of the trees; `sidestep check` "
    "gives the fix",
}


def reason(why: Unprotected) -> str:
    return _REASONS[why.reason].format(why.detail)


def problem(what: Problem) -> str:
    words = {"subject": what.subject, "all": ", ".join(what.details)}
    if what.topic is Topic.OBSTACLE:
        words["obstacle"] = _OBSTACLES[Obstacle(what.subject)].format(*what.details)
    if what.topic is Topic.TUNNEL:
        _, _, via, last_seen = what.details
        seen = f"are last seen at {last_seen}" if last_seen else "do not come back"
        words["where"] = f"test packets leave by {via} and {seen}"
    return _PROBLEMS[what.topic].format(*what.details, **words)


def change(difference: Difference | None, names: Mapping[str, str]) -> str:
    """Why there is a new decision."""
    if difference is None:
        return "first database"
    if not difference.facts:
        return "prefixes or neighbors changed"
    first, *others = difference.facts
    what = " - ".join(names.get(node, node) for node in first.nodes)
    more = f" and {len(others)} more" if others else ""
    verb = "came" if difference.change is Change.GAIN else "went or changed"
    return f"{first.kind} {what}{more} {verb}"
