"""The IS-IS database in IETF YANG JSON (RFC 9130)."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document
from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp import yang
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp, MultiTopologyEntry
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.formats.text import excerpt, parsing
from sidestep.daemon.formats.values import Object, member, objects, unsigned

_NAME = "ietf-isis:isis"
_NODE = r"(?:[0-9a-f]{4}\.){3}[0-9a-f]{2}"
_NEIGHBORS = ("is-neighbor", "extended-is-neighbor", "mt-is-neighbor")
_PREFIXES = (
    "ipv4-internal-reachability",
    "ipv4-external-reachability",
    "extended-ipv4-reachability",
    "mt-extended-ipv4-reachability",
    "ipv6-reachability",
    "mt-ipv6-reachability",
)


def _read(document: Document, collector: Collector) -> None:
    found = [each for each in yang.instances(document, _NAME) if "database" in each]
    if not found:
        raise InputError("this YANG data has no IS-IS database; save the state, not the config")
    if len(found) > 1:
        collector.note(f"read the first of {len(found)} IS-IS instances")
    records = collector.part(isis.IsisRecords)
    for database in objects(found[0], "database", "levels"):
        level = unsigned(database, "level")
        lsps = objects(database, "lsp")
        if level not in (1, 2):
            raise InputError(f"IS-IS has no level {level}")
        if (count := unsigned(database, "holo-isis:lsp-count", 0)) > len(lsps):
            collector.partial(f"level {level} has {count} LSPs, but only {len(lsps)} are listed")
        for entry in lsps:
            with parsing(f"the LSP {excerpt(entry.get('lsp-id'))}"):
                records.add(isis.without_hidden_links(_lsp(level, entry)))


def _identifier(holder: Object, key: str, pattern: str) -> str:
    if not re.fullmatch(pattern, (text := member(holder, key, str)).lower()):
        raise InputError(f"{excerpt(text)} is not a valid {key}")
    return text.lower()


def _lsp(level: int, entry: Object) -> Lsp:
    flags = yang.flags(entry, "attributes", "lsp-flags")
    return Lsp(
        level,
        *isis.split_lsp_id(_identifier(entry, "lsp-id", _NODE + "-[0-9a-f]{2}")),
        sequence=unsigned(entry, "sequence", 1),
        lifetime=unsigned(entry, "remaining-lifetime", 1200),
        hostname=member(entry, "dynamic-hostname", str, ""),
        overloaded="lsp-overload-flag" in flags,
        attached=any(flag.startswith("lsp-attached-") for flag in flags),
        topologies=tuple(map(_topology, objects(entry, "mt-entries", "topology"))),
        neighbors=tuple(_neighbors(entry)),
        prefixes=tuple(_prefixes(entry)),
    )


def _topology(entry: Object) -> MultiTopologyEntry:
    flags = yang.flags(entry, "attributes", "flags")
    return MultiTopologyEntry(
        unsigned(entry, "mt-id"), "tlv229-overload-flag" in flags, "tlv229-attached-flag" in flags
    )


def _metric(entry: Object) -> tuple[int, bool]:
    """The metric, and whether it is a narrow one."""
    holder = member(entry, "default-metric", dict, entry)
    return unsigned(holder, "metric"), holder is not entry


def _neighbors(lsp: Object) -> Iterator[IsReach]:
    for container in _NEIGHBORS:
        for neighbor in objects(lsp, container, "neighbor"):
            node = _identifier(neighbor, "neighbor-id", _NODE)
            for link in objects(neighbor, "instances", "instance"):
                metric, narrow = _metric(link)
                yield IsReach(node, metric, unsigned(neighbor, "mt-id", 0), narrow)


def _prefixes(lsp: Object) -> Iterator[IpReach]:
    for container in _PREFIXES:
        for entry in objects(lsp, container, "prefixes"):
            text = f"{member(entry, 'ip-prefix', str)}/{unsigned(entry, 'prefix-len')}"
            metric, narrow = _metric(entry)
            yield IpReach(
                parse_prefix(text),
                metric,
                unsigned(entry, "mt-id", 0),
                narrow,
                down=member(entry, "up-down", bool, False),
                external_metric=member(entry, "i-e", bool, False),
            )


FORMAT = yang.format_of(_NAME, _read)
