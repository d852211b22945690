"""An incident as the page plays it: steps, each of which puts things on the map or takes them off.

Only what a history tells is drawn, and of a repair that is its first hop and its tunnel's end. The
map may come from another kind of input, so routers are matched by ID and then by name.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

from sidestep.core.errors import InputError
from sidestep.core.simulator import Failure
from sidestep.daemon.service.history import Entry, What
from sidestep.daemon.tools.incidents import Incident
from sidestep.daemon.tools.lab.topologies import safe_names
from sidestep.daemon.tools.report.drawing import Drawing

Things = Iterator[tuple[str, dict[str, object] | None]]
"""Each has a key, and replaces what had that key before."""


class Playback:
    def __init__(self, drawing: Drawing, incident: Incident) -> None:
        self._drawing, self._network, self._incident = drawing, drawing.network, incident
        labels = {node.id: node.label for node in self._network.nodes if not node.pseudonode}
        self._by_name = {name: node for node, name in safe_names(labels).items()}  # As in a lab.
        self._by_name |= {self._network.label(node): node for node in labels}

    def to_json(self) -> dict[str, object]:
        incident, index = self._incident, self._network.index
        steps = [
            {
                "words": incident.describe(step),
                "nodes": [index[node] for entry in step if (node := self._find(entry.router))],
                "things": dict(thing for entry in step for thing in self._things(entry)),
            }
            for step in incident.steps()
        ]
        absent = {incident.name(e.router) for e in incident.entries if not self._find(e.router)}
        return {"summary": incident.summary, "absent": sorted(absent), "steps": steps}

    def _find(self, node: str) -> str:
        known = node in self._network.index
        return node if known else self._by_name.get(self._incident.name(node), "")

    def _things(self, entry: Entry) -> Things:
        if not (router := self._find(entry.router)):
            return
        nodes, number = list(map(self._find, entry.nodes)), self._network.index[router]
        match entry.event:
            case What.PINNED | What.RECOVERED:
                for neighbor in nodes:
                    yield from self._link(router, neighbor, down=entry.event is What.PINNED)
            case What.CAME if len(nodes) == 2:
                yield from self._link(*nodes, down=False)
                yield from self._link(*nodes[::-1], down=False)
            case What.HOLD_BEGAN | What.HOLD_ENDED:
                yield (
                    f"hold {number}",
                    {"holds": number} if entry.event is What.HOLD_BEGAN else None,
                )
            case What.REPAIRED | What.RETURNED:
                way = self._way(router, entry) if entry.event is What.REPAIRED else None
                for each in entry.classes:
                    yield f"class {number} {each['number']}", way

    def _link(self, router: str, neighbor: str, *, down: bool) -> Things:
        for edge in map(self._drawing.place, self._between(router, [neighbor])):
            yield f"link {edge}", dict(edge) if down else None

    def _between(self, router: str, neighbors: Iterable[str]) -> Iterator[Failure]:
        """Of parallel links, it is the cheapest: a database does not name interfaces."""
        for neighbor in neighbors:
            with suppress(InputError, KeyError):  # The map lacks the link, or the router.
                yield self._network.links(router, neighbor)[0]

    def _way(self, router: str, entry: Entry) -> dict[str, object]:
        hops = [(router, self._find(neighbor)) for neighbor in entry.via]
        lost = self._between(router, map(self._find, entry.nodes))
        return {
            "arcs": self._drawing.arcs_between(hops, *lost),
            "color": entry.detail if entry.detail in ("blue", "red", "direct") else None,
            "endpoint": self._network.index.get(self._find(entry.endpoint)),
        }
