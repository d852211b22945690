"""Reads BIRD's `show ospf state` again, parsing only the prefixes whose lines have changed.

BIRD cannot print a single LSA's content, so each change brings the whole text.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from sidestep.core.model import Database, Protocol
from sidestep.daemon.formats.igp.bird import State
from sidestep.daemon.formats.igp.ospf_records import OspfRecords
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.sources.splice import spliced_ospf

_ONE_PREFIX = "\t\texternal ", "\t\tnssa-ext ", "\t\txnetwork "
_AREA_KINDS = re.compile(r"(?:Area|Stub|NSSA):\s+\S+")
_NETWORK_HEADERS = re.compile(r"\n(?: ?Area| {0,4}0002 ) [^\n]*")


class Reading(NamedTuple):
    router: str = ""
    database: Database = Database(())
    setting: object = None
    """All else that decides what the lines mean."""
    nodes: Mapping[tuple[str, str], str] = MappingProxyType({})
    """The text of each node, by its area's heading and its own."""


def read_state(old: Reading, protocol: Protocol, summary: str, headers: str, state: str) -> Reading:
    """The three texts are those of `show ospf`, `show ospf lsadb` and `show ospf state all`."""
    blocks, setting = state.split("\n\n"), (protocol, _AREA_KINDS.findall(summary))
    preamble = summary + "".join(_NETWORK_HEADERS.findall(f"\n{headers}")) + "\n"
    nodes: dict[tuple[str, str], str] = {}
    area = ""
    for block in blocks:
        heading = block.lstrip("\n").partition("\n")[0]
        area = area if heading.startswith("\t") else heading
        nodes[area, heading] = nodes.get((area, heading), "") + f"{block}\n"
    database = None
    if setting == old.setting and nodes.keys() == old.nodes.keys():
        changed = {
            line.split(maxsplit=2)[1]
            for name, text in nodes.items()
            if text != old.nodes[name]
            for line in set(text.split("\n")) ^ set(old.nodes[name].split("\n"))
            if line.startswith(_ONE_PREFIX)
        }
        lines = [
            line
            for line in state.split("\n")
            if not line.startswith(_ONE_PREFIX) or line.split(maxsplit=2)[1] in changed
        ]
        parsed = State(preamble + "\n".join(lines), protocol)
        database = spliced_ospf(old.database, parsed.lsas(), set(map(parse_prefix, changed)))
    if database is None:
        parsed = State(preamble + state, protocol)
        database = OspfRecords(parsed.lsas()).assemble()[0]
    router = min((router for _, router in parsed.routers()), default="")
    return Reading(router, database, setting, nodes)
