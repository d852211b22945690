"""What `sidestep lab list`, `status` and `up` print."""

from __future__ import annotations

from typing import Any

import click

from sidestep.core.errors import SidestepError
from sidestep.daemon.cli.common.output import print_json, print_table
from sidestep.daemon.tools.lab import Lab, store
from sidestep.daemon.tools.lab.store import FaultKind


def print_labs(as_json: bool) -> None:
    labs = [_summary(name) for name in store.names()]
    if as_json:
        print_json({"labs": labs})
    elif labs:
        print_table(["Lab", "State", "IGP", "Routers>", "Links>"], ([*e.values()] for e in labs))
    else:
        click.echo("No lab is running.")


def _summary(name: str) -> dict[str, object]:
    try:
        lab = Lab.attach(name)
    except SidestepError:
        return {"name": name, "state": "broken", "igp": "", "routers": 0, "links": 0}
    return {
        "name": name,
        "state": "running" if lab.running else "broken",
        "igp": lab.network.igp_title,
        "routers": len(lab.network.routers),
        "links": len(lab.network.links),
    }


def print_status(lab: Lab, as_json: bool) -> None:
    routers = [_router(lab, name) for name in lab.network.by_name]
    if as_json:
        hosts = [host.name for host in lab.network.hosts]
        failures = [fault._asdict() for fault in lab.state.faults]
        print_json({"name": lab.name, "routers": routers, "hosts": hosts, "failures": failures})
        return
    rows = (
        [
            *(router[key] for key in ("name", "address", "state")),
            f"{router['protected']} of {router['prefixes']}" if "prefixes" in router else "",
            ", ".join(router["neighbors"]),
        ]
        for router in routers
    )
    title = f"Lab {lab.name}: {lab.network.igp_title}"
    print_table(["Router", "Address", "sidestep", "Protected>", "Neighbors"], rows, title)
    for fault in lab.state.faults:
        silently = " silently" * (fault.silent and fault.kind is FaultKind.CUT)
        click.echo(f"Failed{silently}: {lab.describe_fault(fault)}")


def _router(lab: Lab, name: str) -> dict[str, Any]:
    network = lab.network
    facts = {
        "name": name,
        "address": network.by_name[name].loopback(network.versions[0]),
        "neighbors": [n for link, _ in network.attachments[name] for n in link.others(name)],
    }
    if name in lab.dead_routers:
        return facts | {"state": "router failed"}
    try:
        answer = lab.ask(name)
    except SidestepError:
        return facts | {"state": "starting" if lab.sidestep_pids(name) else "not running"}
    return facts | {key: answer[key] for key in ("state", "prefixes", "protected", "island")}
