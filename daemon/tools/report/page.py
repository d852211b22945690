"""The HTML file: its data, its scripts, and a policy under which nothing else can load or run.

A network of 600 routers has some 700,000 repair paths. Each failure's paths and each
destination's trees are compressed separately, and the page unpacks only those that it shows.
"""

from __future__ import annotations

import base64
import hashlib
import heapq
import html
import json
import zlib
from collections import defaultdict
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from string import Template
from typing import Any

from sidestep.core.errors import InputError, SetupError
from sidestep.core.load import Loads
from sidestep.core.model import Database
from sidestep.core.plan import Method, Options
from sidestep.core.simulator import Failure, LinkLoops, Network, Verification
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.stages import Mapper, Progress, Stages
from sidestep.daemon.tools.incidents import Incident
from sidestep.daemon.tools.report.drawing import Drawing
from sidestep.daemon.tools.report.incidents import Playback
from sidestep.daemon.tools.report.layout import lay_out
from sidestep.daemon.tools.report.loads import loads_to_json
from sidestep.daemon.tools.report.repairs import Analysis, Packed
from sidestep.daemon.tools.report.summary import summarize
from sidestep.daemon.tools.report.tables import LIMIT, tables_to_json

_DATA = Path(__file__).parent / "data"
_LONGEST = 50
_SHARED_SCRIPTS = ("common", "search", "viewport", "labels", "map", "address")
_SCRIPTS = {
    "repairs": ("figures", "trees", "single", "walk", "several", "incident", "repairs", "loads"),
    "areas": ("areas",),
}


def write_report(
    database: Database,
    path: Path,
    options: Options | None = None,
    title: str = "Network",
    progress: Progress | None = None,
    quick: bool = False,
    mapper: Mapper | None = None,
    loops: bool = False,
    inputs: Sequence[str] = ("INPUT",),
    incidents: Sequence[Incident] = (),
    loads: Loads | None = None,
) -> Verification:
    """Write the report of a network's repairs, and return the verification that it shows.

    A quick one compares the configured methods only with plain LFA, and not with each alone.
    With `loops`, it shows the loops that each link's going and coming can make. A page too large
    for its tables gives a `trace` command instead, with the names of the `inputs` but no folders.
    The page can play each of the `incidents`.
    """
    _check_extra()
    analysis = Analysis(database, options or Options())
    network, drawing = analysis.network, analysis.drawing
    alone = dict.fromkeys([*(() if quick else analysis.options.methods), Method.LFA])
    verification = analysis.simulator.verify(alone, progress=progress, mapper=mapper)

    lost_by: defaultdict[int, list[int]] = defaultdict(list)

    def follow(batch: Sequence[Failure]) -> list[tuple[str, Packed]]:
        packed = (analysis.pack(each, verification.losses.get(each, ())) for each in batch)
        return [(_compressed(each.groups), each._replace(groups=[])) for each in packed]

    def collect(batch: Sequence[Destination]) -> list[dict[str, object]]:
        return [
            {
                "node": (node := network.index[router]),
                "area": str(area),
                "unrouted": analysis.unrouted(router),
                "arcs": _compressed(
                    analysis.trees(area, router)._asdict() | {"lostBy": lost_by[node]}
                ),
            }
            for router, area, *_ in batch
            if area
        ]

    stages, longest = Stages(progress, mapper), []
    failures: dict[Failure, dict[str, object]] = {}
    followed = chain(*stages.run("Following each repair path", follow, network.failures))
    for number, (detours, (_, (factor, source, target), lost)) in enumerate(followed):
        failure = network.failures[number]
        name = network.describe(failure)
        failures[failure] = {"name": name, **drawing.place(failure), "detours": detours}
        for node in lost:
            lost_by[node].append(number)
        if factor > 1:
            longest.append((factor, number, source, target))
    for link in analysis.simulator.loops(progress, mapper) if loops else ():
        failures[link.link]["loops"] = _compressed(_loops(drawing, link))
    routers = [destination for destination in analysis.destinations if destination.area]
    trees = list(chain(*stages.run("Collecting each destination's trees", collect, routers)))
    data = drawing.to_json(lay_out(len(network.nodes), drawing.ends))
    data |= summarize(analysis, verification)
    data |= {"failures": [*failures.values()], "trees": trees}
    if tables := tables_to_json(analysis.simulator):
        data["tables"] = _compressed(tables)
    else:
        data |= {"tablesLimit": LIMIT, "inputs": [Path(name).name or name for name in inputs]}
    data["longest"] = [
        {"failure": failure, "source": source, "target": target, "factor": round(factor, 1)}
        for factor, failure, source, target in heapq.nlargest(_LONGEST, longest)
    ]
    data["incidents"] = [
        {"name": each.heading, "packed": _compressed(Playback(drawing, each).to_json())}
        for each in incidents
    ]
    data["loads"] = loads and loads_to_json(drawing, loads)
    write_file(path, _page(title, "repairs", data))
    return verification


def _loops(drawing: Drawing, link: LinkLoops) -> list[dict[str, object]]:
    index = drawing.network.index
    return [
        {
            "pairs": [(index[to], [index[s] for s in own]) for to, own in each.sources.items()],
            "arcs": drawing.arcs_between(each.hops, link.link),
        }
        for each in (link.alone, link.down, link.up)
    ]


def write_area_report(
    database: Database,
    areas: Sequence[tuple[Sequence[str], Sequence[str]]],
    path: Path,
    facts: Sequence[tuple[str, str]] = (),
    weak_spots: Sequence[Sequence[str]] = (),
    title: str = "Area design",
) -> None:
    """Draw areas, each given as its routers and its gateways, beside labelled facts.

    A weak spot is one router, or the routers on a link or a LAN.
    """
    _check_extra()
    network = Network(database)
    drawing = Drawing(network)
    numbered = [[[network.index[router] for router in part] for part in area] for area in areas]
    area_of = {node: number for number, (routers, _) in enumerate(numbered) for node in routers}
    groups = [area_of.get(node, -1) for node in range(len(network.nodes))]
    data = drawing.to_json(lay_out(len(groups), drawing.ends, groups))
    data["areas"] = [{"routers": routers, "gateways": gateways} for routers, gateways in numbered]
    data["weakSpots"] = [[network.index[router] for router in spot] for spot in weak_spots]
    write_file(path, _page(title, "areas", data | {"facts": facts}))


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _check_extra() -> None:
    if not find_spec("igraph"):
        raise SetupError(
            "an HTML report needs the 'report' extra: in sidestep's checkout, run"
            " pip install '.[report]'"
        )


def _compressed(value: object) -> str:
    return base64.b64encode(zlib.compress(_json(value).encode())).decode()


def _json(value: object) -> str:
    """With no `<` in it, so that no name can end the element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def _page(title: str, view: str, data: dict[str, Any]) -> str:
    def read(name: str) -> str:
        return (_DATA / name).read_text(encoding="utf-8")

    def digest(text: str) -> str:
        return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

    parts = (*_SHARED_SCRIPTS, *_SCRIPTS[view])
    script = "\n".join(['"use strict";', *(read(f"{part}.js") for part in parts)])
    style = read("page.css")
    policy = (
        f"default-src 'none'; script-src {digest(script)};"
        f" style-src {digest(style)}; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return Template(read("page.html")).substitute(
        title=html.escape(title),
        policy=policy,
        style=style,
        data=_json(data),
        script=script,
    )
