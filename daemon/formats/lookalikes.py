"""Text that has rows and columns, and so could pass for a table of links, but is something else."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format

_NEIGHBORS = "write the links as rows of `device,port,neighbor,remote port`"
_DATABASE = "save the IGP's database instead"
_GRAPH = "save it as GraphML, GML or a table of links"
_TABLE = "write one link a line, such as r1,r2,10"
_SIGNS = (
    (r"(?i:device.id) +Local Intrfce", "a list of CDP neighbors", _NEIGHBORS),
    (
        r"(?i:device.id) +Local Intf |Local Interface +Parent Interface|LLDP neighbors:"
        r"|Port +Neighbor Device ID +Neighbor Port ID|Local Intf: |Chassis ?(?i:id): ",
        "a list of LLDP neighbors",
        _NEIGHBORS,
    ),
    (r"Neighbor +(?:V|Spk) +AS +MsgRcvd", "a list of BGP neighbors", _DATABASE),
    (
        r"Codes: [A-Z] - |Kernel IP routing table|inet6?\.0: \d+ destinations"
        r"|(?:default|[\d.]+/\d+) (?:via|dev|nhid) ",
        "a routing table",
        _DATABASE,
    ),
    (
        r"Interface +(?:IP-Address +|Admin +Link|Status +(?:VRF|Protocol))|lo +UNKNOWN |1: lo: <",
        "a list of interfaces",
        _DATABASE,
    ),
    (r"Protocol +Address +Age|Address +HWtype", "an ARP table", _DATABASE),
    (r"traceroute to |Tracing (?:the )?route to ", "a traceroute", _DATABASE),
    (
        r"(?:hostname|interface) \S+\n(?: +\S|!)|router (?:ospf6?|isis|bgp)(?: \S+)?\n"
        r"|set (?:protocols|interfaces|system) |protocol (?:ospf|kernel|device)\b.*\{",
        "a router's config",
        _DATABASE,
    ),
    (r"\*(?i:vertices) +\d", "Pajek's format", _GRAPH),
    (r"<gexf\b", "GEXF", _GRAPH),
    (r"<mxfile\b", "a draw.io drawing", _GRAPH),
    (r"(?:graph|flowchart) (?:TD|TB|LR|RL|BT)\b", "a Mermaid diagram", _GRAPH),
    (r"Topology: \( ?\d+ Nodes", "BRITE's format", _GRAPH),
    (r"%%MatrixMarket", "a Matrix Market file", _GRAPH),
    (r"\A\s*#! ?/", "a script", _TABLE),
    (r"\[\[?[\w. -]+\]\]?\n+[\w.-]+ ?=", "TOML or an INI file", _TABLE),
    (r"[\w.-]+:\n+ *(?:- |[\w.-]+:\s)", "YAML, but of neither containerlab nor netlab", _TABLE),
)


def _likely(document: Document) -> str:
    head = document.text[:8192]
    for sign, what, advice in _SIGNS:
        if re.search(rf"^[ \t]{{0,8}}(?:{sign})", head, re.MULTILINE):
            return f"this looks like {what}, which is no table of links; {advice}"
    return ""


def _read(document: Document, collector: Collector) -> None:
    raise InputError(_likely(document))


FORMAT = Format("", lambda document: bool(_likely(document)), _read)
