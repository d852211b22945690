"""`sidestep show`"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from ipaddress import ip_network
from typing import Any

import click

from sidestep.core.config import DEFAULT_CONTROL_SOCKET
from sidestep.core.errors import InputError
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.output import json_option, print_json, print_table
from sidestep.daemon.service.show.client import TOPICS, ask, of_this_version

Json = Mapping[str, Any]

STATES = {
    "ready": "the kernel holds the plan for the current database",
    "waiting": "no database yet",
    "joining": "the IGP does not advertise the color addresses yet",
    "holding": "the database changed; the new plan goes in after the hold time",
    "installing": "writing routes, proving tunnels, or waiting for the IGP's routes",
    "pinned": "a failure is being repaired",
    "stale": "the source fails or is slow; the last good plan stays",
    "degraded": "the kernel or its firewall refuses part of the plan",
    "leaving": "stopping, once no other router needs this one",
}
_ORDINARY = "it has no real-time priority, so a busy machine may pin late"
_OTHERS = "{:,} more through the IGP's neighbors get no repair"
_FULL_FEED = "there are {left_out:,}, and with over {max_routes:,} (max_routes) none is followed"
_LABELED = "{:,} routes push or switch MPLS labels, and get no repair"


@click.command("show")
@click.argument("topic", type=click.Choice(TOPICS), default="status")
@click.argument("prefix", metavar="[ADDRESS]", required=False)
@click.option(
    "--socket",
    "socket_path",
    default=DEFAULT_CONTROL_SOCKET,
    show_default=True,
    metavar="PATH",
    help="The daemon's control socket.",
)
@json_option
def command(topic: str, prefix: str | None, socket_path: str, as_json: bool) -> None:
    """Show what the running daemon does.

    \b
    status     Its state, how much is protected, and any problems. This is the default.
    routes     For each prefix and primary next hop, the repair or why there is none.
               Given an ADDRESS or a prefix, whether that is protected, and why not, be its
               route the IGP's, BGP's or a static one.
                 Method    how the repair was found; mrt is a tunnel
                 Protects  node if it avoids the whole neighbor, link if only the link
                 Repair    where traffic goes; a tunnel is proved, pending or failed
    trees      The blue and the red next hop to each router of the island.
    neighbors  Each adjacency. One that has failed stays listed, as down.
                 Member    whether it runs sidestep and is in the island
                 Probes    up, silent, lossy, filtered, never answered, or off
                 Pinned    whether its traffic is being sent into the repairs
    events     Each computation with its reason, and each failure's timeline: when it was
               pinned, the IGP had converged, the link recovered, and the pin was released.
               Also each transition of convergence, and how it ended. These are the present
               daemon's; `sidestep incidents` has the history.
    """
    if prefix and topic != "routes":
        raise InputError(f"only `show routes` takes a prefix, and `show {topic}` does not")
    printers = {
        "status": print_status,
        "routes": print_routes,
        "trees": print_trees,
        "neighbors": print_neighbors,
        "events": print_events,
    }
    answer = ask(socket_path, topic, address=_as_prefix(prefix) if prefix else "")
    if as_json:
        print_json(answer)
    else:
        (_print_verdict if prefix else printers[topic])(of_this_version(answer))


def _print_verdict(answer: Json) -> None:
    words = answer["prefix"] or answer["address"]
    for route in answer["routes"]:
        print_routes(answer)
        for key, when in ("repairs", "Repair"), ("link_repairs", "While the neighbor lives"):
            for repair in (each for each in route[key] if "path" in each):
                path = " > ".join(_named(answer, [router]) for router in repair["path"])
                click.echo(printable(f"{when}: {path}, cost {repair['cost']}: {repair['why']}"))
        if next_hops := " and ".join(route.get("next_hops", ())):
            at = f", at {_named(answer, [route['exit']])}" * bool(route["exit"])
            words += f" (recursive, by {next_hops}{at})"
    verdict = "Protected: {}" if answer["protected"] else "Not protected: {}: {}"
    click.echo(printable(verdict.format(words, answer["reason"])))


def _as_prefix(text: str) -> str:
    try:
        return str(ip_network(text, strict=False))
    except ValueError:
        raise InputError(f"{text!r} is neither an address nor a prefix") from None


def _named(answer: Json, nodes: Iterable[str]) -> str:
    return ",".join(answer["names"].get(node, node) for node in nodes)


def print_status(status: Json) -> None:
    state, proofs = status["state"], [tunnel["proof"] for tunnel in status["tunnels"]]
    proved, tunnels = proofs.count("proved"), len(proofs)
    lines = [
        ("State", f"{state} ({STATES[state]})"),
        ("Router", ", ".join(f"{node} ({igp})" for igp, node in status["router"].items())),
        ("Sources", ", ".join(status["sources"])),
        ("Protected", f"{status['protected']} of {status['prefixes']} prefixes"),
        *(("Recursive", line) for line in _recursive(status["recursive"])),
        ("Left out", (others := status["other_routes"]) and _OTHERS.format(others)),
        ("Left out", (labeled := status["labeled_routes"]) and _LABELED.format(labeled)),
        ("Multipath", (shared := status["shared_prefixes"]) and f"{shared:,} prefixes are shared"),
        ("Island", f"{status['island']} router{'s' * (status['island'] != 1)}"),
        ("Tunnels", tunnels and f"{proved} of {tunnels} proved"),
        ("Colors", ", ".join(status["colors"])),
        ("Methods", ", ".join(status["methods"])),
        ("Backtrack", _backtracking(status["backtracking"])),
        ("Pinned", ", ".join(status["pinned"])),
        ("Detector", "" if status["real_time"] else _ORDINARY),
        ("Change", (last := status["last_transition"]) and _transition(last)),
        *(("Problem", problem) for problem in status["problems"]),
    ]
    for label, text in lines:
        if text:
            click.echo(click.style(f"{label:<10}", bold=True) + printable(text))


def _recursive(recursive: Json) -> Iterator[str]:
    if recursive["left_out"]:
        yield _FULL_FEED.format(**recursive)
    for each in recursive["exits"]:
        next_hops = " and ".join(each["next_hops"])
        to = f"{each['router']} ({next_hops})" if each["router"] else next_hops
        counts = f"{each['protected']:,} of {each['routes']:,} routes to {to} protected"
        yield ": ".join(filter(None, (counts, each["reason"])))


def _backtracking(forwarder: Json) -> str:
    if not forwarder["on"]:
        return ": ".join(filter(None, ("off", forwarder["error"])))
    counts = (f"{n:,} {fate.replace('_', ' ')}" for fate, n in forwarder["packets"].items() if n)
    packets, unheard = ", ".join(counts), ", ".join(forwarder["unheard"])
    parts = "on", packets and f"packets: {packets}", unheard and f"no forwarder heard at {unheard}"
    return "; ".join(filter(None, parts))


def _transition(transition: Json) -> str:
    if transition["ended"] is None:
        return f"{transition['change']}; converging now"
    seconds = transition["ended"] - transition["frozen"]
    return f"{transition['change']}; held for {seconds:.1f} s"


def print_routes(answer: Json) -> None:
    rows = []
    for route in answer["routes"]:
        repairs = {(repair["failed"], repair["interface"]): repair for repair in route["repairs"]}
        for primary, interface in zip(route["primary"], route["interfaces"], strict=True):
            row = [route["prefix"], route["cost"], _named(answer, [primary]), interface or "?"]
            if repair := repairs.get((primary, interface)):
                how = f"via {_named(answer, repair['via'])}"
                if "endpoint" in repair:
                    ends = (
                        _named(answer, [repair[k]]) for k in ("endpoint", "link_to") if k in repair
                    )
                    how = f"{repair.get('color', 'tunnel')} to {' > '.join(ends)} {how}"
                    how += f", {repair['proof']}" * (repair["proof"] != "untested")
                if route["reason"] and len(repairs) == len(route["primary"]):
                    how += f" (but {route['reason']})"
                rows.append([*row, repair["method"], repair["protects"], how])
            else:
                rows.append([*row, "none", "-", route["reason"] or "the kernel does not use it"])
    print_table(["Prefix", "Cost>", "Primary", "Interface", "Method", "Protects", "Repair"], rows)


def print_trees(answer: Json) -> None:
    for position, area in enumerate(answer["areas"]):
        name = " ".join(filter(None, (area["protocol"], area["area"], area["topology"])))
        click.echo("\n" * bool(position), nl=False)
        if area["gadag_root"] is None:
            click.echo(f"{name}: this router is in no island")
            continue
        rows = (
            [
                _named(answer, [router["node"]]),
                router["blue_address"],
                _named(answer, router["blue"]),
                router["red_address"],
                _named(answer, router["red"]),
            ]
            for router in area["routers"]
        )
        title = f"{name}, GADAG root {_named(answer, [area['gadag_root']])}"
        print_table(["Router", "Blue address", "Blue via", "Red address", "Red via"], rows, title)
    if not answer["areas"]:
        click.echo("No plan is installed yet.")


def print_neighbors(answer: Json) -> None:
    rows = (
        [
            _named(answer, [neighbor["node"]]),
            neighbor["interface"],
            ",".join(neighbor["addresses"]),
            neighbor["area"],
            "down" if neighbor["probes"] == "silent" or not neighbor["carrier"] else state,
            "yes" if neighbor["member"] else "no",
            "up" if neighbor["carrier"] else "down",
            neighbor["probes"],
            "yes" if neighbor["pinned"] else "no",
        ]
        for state, key in (("up", "neighbors"), ("down", "down"))
        for neighbor in answer[key]
    )
    headers = "Neighbor Interface Address Area State Member Carrier Probes Pinned"
    print_table(headers.split(), rows)


def print_events(answer: Json) -> None:
    def clock(seconds: float) -> str:
        return datetime.fromtimestamp(seconds).isoformat(" ", "milliseconds")

    def details(event: Json) -> str:
        return " ".join(f"{k}={v}" for k, v in event.items() if k not in ("time", "event"))

    steps = "pinned", "converged", "recovered", "released"
    failures = (
        [
            clock(failure["detected"]),
            failure["interface"],
            ",".join(failure["neighbors"]),
            failure["cause"],
            *(
                f"+{(failure[step] - failure['detected']) * 1000:,.1f} ms" if failure[step] else "-"
                for step in steps
            ),
        ]
        for failure in answer["failures"]
    )
    events = ([clock(event["time"]), event["event"], details(event)] for event in answer["events"])
    print_table(["Time", "Event", "Details"], events)
    click.echo()
    headers = ["Detected", "Interface", "Neighbor", "Cause", *(f"{s.title()}>" for s in steps)]
    print_table(headers, failures, "Failures")
    transitions = [
        [
            clock(each["frozen"]),
            each["change"],
            f"{(each['ended'] - each['frozen']) * 1000:,.0f} ms" if each["ended"] else "-",
            each["ending"] or "-",
        ]
        for each in answer["transitions"]
    ]
    if transitions:
        click.echo()
        print_table(["Began", "Change", "Took>", "Ending"], transitions, "Transitions")
