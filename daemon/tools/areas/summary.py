"""All that is said about a design, as one JSON value, and its headline figures in words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from sidestep.core.areas.addressing import Addressing, area_address
from sidestep.core.areas.database import coverages, database_sizes, flooded_size
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.forwarding import real_cost
from sidestep.core.areas.problem import Design
from sidestep.core.areas.sets import Routers, members
from sidestep.core.areas.survival import FailedElement
from sidestep.daemon.tools.areas.deploy import is_unused

Summary = dict[str, Any]
_LISTED = 5


def summarize(
    effort: Effort, design: Design, addressing: Addressing, should_stop: Callable[[], bool]
) -> Summary:
    """`should_stop` cuts short the one slow part, which is the coverage."""
    problem = effort.problem
    topology = problem.topology
    ids = [node.id for node in topology.nodes]
    draft = design.areas, design.gateways

    def named(routers: Routers) -> list[str]:
        return [ids[router] for router in members(routers)]

    def failed(failure: FailedElement) -> dict[str, Any]:
        if failure.router is not None:
            return {"router": ids[failure.router]}
        assert failure.wire is not None
        return {"link": [ids[end] for end in topology.wires[failure.wire].ends]}

    weak_spots = problem.survival.weak_spots(*draft)
    real = real_cost(problem, design)
    planned, flat = coverages(topology, *draft, should_stop)
    return {
        "cost": _number(design.cost),
        "optimal": effort.proved,
        "lower_bound": _number(design.cost if effort.proved else effort.bound),
        "gap": round(effort.gap, 6),
        "real_cost": _number(real),
        "areas": [
            {
                "area": area_address(number),
                "block": str(addressing.blocks[number]),
                "routers": named(area),
                "gateways": named(area & design.gateways),
            }
            for number, area in enumerate(design.areas, 1)
        ],
        "routers": [
            {
                "id": ids[router],
                "name": topology.label(router),
                "area": area_address(addressing.area_of[router]),
                "level": "level-1-2" if design.gateways >> router & 1 else "level-1",
                "exit": ids[design.exits[router]],
                "loopback": str(addressing.loopbacks[router]),
                "database": size._asdict(),
            }
            for router, size in enumerate(database_sizes(topology, *draft))
        ],
        "coverage": asdict(planned),
        "survivable": not weak_spots,
        "weak_spots": list(map(failed, sorted(weak_spots, key=lambda spot: -weak_spots[spot]))),
        "unused_links": [
            [ids[end] for end in wire.ends]
            for wire in topology.wires
            if is_unused(wire, design.gateways, addressing)
        ],
        "flat": {
            "cost": _number(problem.flat_cost),
            "database": flooded_size(topology, topology.everyone)._asdict(),
            "coverage": asdict(flat),
        },
    }


def _number(value: float) -> int | float:
    """Whole where it can be, and without the noise of summing in binary."""
    return int(value) if value.is_integer() else float(f"{value:.13g}")


def facts(summary: Summary) -> list[tuple[str, str]]:
    """The headline figures, each with its label."""
    flat, routers = summary["flat"], summary["routers"]

    def cost(value: float) -> str:
        return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"

    def above_flat(value: float) -> str:
        return f"{cost(value)}, {value / flat['cost'] - 1 if flat['cost'] else 0:.1%} above flat"

    def share(key: str) -> str:
        ours, theirs = (c[key] / c["pairs"] for c in (summary["coverage"], flat["coverage"]))
        return f"{ours:.1%} of router pairs (flat: {theirs:.1%})"

    proof = f"not proved; no design costs less than {cost(summary['lower_bound'])}"
    lsps = [router["database"]["lsps"] for router in routers]
    found = [
        ("Cost in the model", above_flat(summary["cost"])),
        ("Optimal", "proved" if summary["optimal"] else f"{proof} (gap {summary['gap']:.1%})"),
        ("Cost under IS-IS", above_flat(summary["real_cost"])),
        ("Cost of one flat area", cost(flat["cost"])),
        ("LSPs a router holds", f"{min(lsps)} to {max(lsps)} (flat: {flat['database']['lsps']})"),
    ]
    if pairs := summary["coverage"]["pairs"]:
        sources = pairs // (len(routers) - 1)
        sample = f", from {sources} of the routers" if sources < len(routers) else ""
        found.append(("Repairs for a link", share("protected") + sample))
        found.append(("Repairs for a router", share("node_protected") + sample))
    return found


def flaws(summary: Summary) -> list[tuple[str, str]]:
    """The first few weak spots and unused links, with a label for each list."""
    names = {router["id"]: router["name"] for router in summary["routers"]}

    def listed(items: list[str]) -> str:
        if not items:
            return "none"
        return f"{len(items)}: {', '.join(items[:_LISTED])}{', ...' * (len(items) > _LISTED)}"

    def link(ends: list[str]) -> str:
        return " to ".join(names[end] for end in ends)

    spots = [
        f"router {names[spot['router']]}" if "router" in spot else f"link {link(spot['link'])}"
        for spot in summary["weak_spots"]
    ]
    unused = [*map(link, summary["unused_links"])]
    return [("Weak spots", listed(spots)), ("Links left unused", listed(unused))]
