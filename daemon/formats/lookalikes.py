"""Text that is easily taken for a database or a table of links, and what to give instead."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import bird, frr_isis, frr_ospf, frr_ospf6
from sidestep.daemon.formats.igp.blocks import FRR
from sidestep.daemon.formats.vendors import ospf, platforms
from sidestep.daemon.formats.vendors.platforms import EOS, IOS, IOS_XR, JUNOS, NX_OS

_HEADERS = "lists the LSAs without their links"
_LSPS = "lists the LSPs without their links"
_NEIGHBORS = "shows neighbors"
_MARKUP = "is XML or JSON, of which only the plain text is read"
_VENDOR_SIGNS = [
    (r"ID {1,20}Adv Rtr {1,20}Seq", _HEADERS, JUNOS.ospf_advice),
    (r"IS-IS level [12] link-state database", _LSPS, JUNOS.isis_advice),
    (r"LSP database VRF|Lifetime +A/P/O/T", _LSPS, NX_OS.isis_advice),
    (r"\(Level-[12]\) Link State Database", _LSPS, IOS_XR.isis_advice),
    (r"IS-IS Level-[12] Link State Database", _LSPS, IOS.isis_advice),
    (r"IS-?IS Level [12] Link State Database", _LSPS, EOS.isis_advice),
    (r"Neighbor ID +(?:Instance +)?VRF +Pri", _NEIGHBORS, EOS.ospf_advice),
    (r"Neighbor ID +Pri State +Up Time +Address", _NEIGHBORS, NX_OS.ospf_advice),
    (r"Neighbors for OSPF", _NEIGHBORS, IOS_XR.ospf_advice),
    (r"Neighbor ID +Pri +State +Dead Time +Address +Interface *\n", _NEIGHBORS, IOS.ospf_advice),
    (r"Address +Interface +State +ID +Pri +Dead", _NEIGHBORS, JUNOS.ospf_advice),
    (r"VRF +System Id +Type Interface", _NEIGHBORS, EOS.isis_advice),
    (r"IS-IS adjacency database", _NEIGHBORS, NX_OS.isis_advice),
    (r"System Id +Interface +SNPA +State", _NEIGHBORS, IOS_XR.isis_advice),
    (r"System Id +Type Interface +IP Address", _NEIGHBORS, IOS.isis_advice),
    (r"Interface +System +L State +Hold", _NEIGHBORS, JUNOS.isis_advice),
    (r'[<"]ospf-database-information', _MARKUP, JUNOS.ospf_advice),
    (r'[<"]isis-database-information', _MARKUP, JUNOS.isis_advice),
    (r'"isisInstances"', _MARKUP, EOS.isis_advice),
]
_SIGNS = [
    (r'Link ID {1,20}ADV Router|"advertisedRouter"', _HEADERS, frr_ospf.COMMANDS),
    (r'Scoped Link State Database|ScopedLinkStateDb"', _HEADERS, frr_ospf6.COMMAND),
    (r"Type {1,9}LS ID {1,20}Router {1,20}Sequence", _HEADERS, bird.COMMAND),
    (r"IS-IS L[12] IPv[46] routing table|IS-IS paths to level", "shows routes", frr_isis.COMMANDS),
    (r"OSPF network routing table", "shows routes", frr_ospf.COMMANDS),
    (r"System Id {1,20}Interface {1,20}L ", _NEIGHBORS, frr_isis.COMMANDS),
    (r"Neighbor ID +Pri State .{0,80}RXmtL", _NEIGHBORS, frr_ospf.COMMANDS),
    (r"There are multiple OSPF protocols", "is an error from BIRD", f"{bird.COMMAND} NAME"),
    (r"\ABIRD \S{1,20} ready\.", "is another of BIRD's printouts", bird.COMMAND),
]
_CABLES = "write the links as rows of `device,port,neighbor,remote port`"
_DATABASE = "save the IGP's database instead"
_GRAPH = "save it as GraphML, GML or a table of links"
_TABLE = "write one link a line, such as r1,r2,10"
_OTHER_TEXT = (
    (r"(?i:device.id) +Local Intrfce", "a list of CDP neighbors", _CABLES),
    (
        r"(?i:device.id) +Local Intf |Local Interface +Parent Interface|LLDP neighbors:"
        r"|Port +Neighbor Device ID +Neighbor Port ID|Local Intf: |Chassis ?(?i:id): ",
        "a list of LLDP neighbors",
        _CABLES,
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
    (r"(?i:(?:strict +)?(?:di)?graph)\b[^\n{]{0,200}\s{0,9}\{", "Graphviz's DOT", _GRAPH),
    (r"\*(?i:vertices) +\d", "Pajek's format", _GRAPH),
    (r"<gexf\b", "GEXF", _GRAPH),
    (r"<mxfile\b", "a draw.io drawing", _GRAPH),
    (r"(?:graph|flowchart) (?:TD|TB|LR|RL|BT)\b", "a Mermaid diagram", _GRAPH),
    (r"Topology: \( ?\d+ Nodes", "BRITE's format", _GRAPH),
    (r"%%MatrixMarket", "a Matrix Market file", _GRAPH),
    (r"\A\s*#! ?/", "a script", _TABLE),
    (r"\[\[?[\w. -]+\]\]?\n+[\w.-]+ ?=", "TOML or an INI file", _TABLE),
    (r"[\w.-]+:\n+(?: *- | +[\w.-]+:\s)", "YAML, but of neither containerlab nor netlab", _TABLE),
)


def _advice(document: Document) -> str:
    head = document.text[:8192]
    if ospf.VERSION_3.search(head):
        return ospf.NO_VERSION_3
    if re.search(r"OSPF Router with (?:ID|id) ?\([\d.]{7,15}\) \((?:Process|Instance) ID", head):
        return f"this {_HEADERS}; {platforms.of_ospf(head).ospf_advice}"
    for sign, what, advice in _VENDOR_SIGNS:
        if re.search(sign, head):
            return f"this {what}; {advice}"
    for sign, what, command in _SIGNS:
        if re.search(sign, head):
            return f"this {what}; to save the database, use: {command}"
    for sign, what, advice in _OTHER_TEXT:
        if re.search(rf"^[ \t]{{0,8}}(?:{sign})", head, re.MULTILINE):
            return f"this looks like {what}, which is no table of links; {advice}"
    return ""


def _read(document: Document, collector: Collector) -> None:
    raise InputError(_advice(document))


FORMAT = Format(FRR, lambda document: bool(_advice(document)), _read)
