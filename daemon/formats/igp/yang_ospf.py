"""The OSPFv2 or OSPFv3 database in IETF YANG JSON (RFC 9129)."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp import yang
from sidestep.daemon.formats.igp.ospf_records import LinkType, LsaType
from sidestep.daemon.formats.igp.records import canonical_address, dotted, parse_prefix
from sidestep.daemon.formats.text import excerpt, parsing
from sidestep.daemon.formats.values import Object, member, objects, unsigned

_NAME = "ietf-ospf:ospf"
# By the header's type: the kind, and the container that holds its body.
_TYPES = {
    "ospfv2-router-lsa": (LsaType.ROUTER, "router"),
    "ospfv2-network-lsa": (LsaType.NETWORK, "network"),
    "ospfv2-network-summary-lsa": (LsaType.SUMMARY, "summary"),
    "ospfv2-asbr-summary-lsa": (LsaType.BOUNDARY, "summary"),
    "ospfv2-as-external-lsa": (LsaType.EXTERNAL, "external"),
    "ospfv2-nssa-lsa": (LsaType.NSSA, "external"),
    "ospfv3-router-lsa": (LsaType.ROUTER, "router"),
    "ospfv3-network-lsa": (LsaType.NETWORK, "network"),
    "ospfv3-inter-area-prefix-lsa": (LsaType.SUMMARY, "inter-area-prefix"),
    "ospfv3-inter-area-router-lsa": (LsaType.BOUNDARY, "inter-area-router"),
    "ospfv3-as-external-lsa": (LsaType.EXTERNAL, "as-external"),
    "ospfv3-nssa-lsa": (LsaType.NSSA, "nssa"),
    "ospfv3-intra-area-prefix-lsa": (LsaType.PREFIXES, "intra-area-prefix"),
}
_LINK_TYPES = {
    "point-to-point-link": LinkType.POINT_TO_POINT,
    "transit-network-link": LinkType.TRANSIT,
    "stub-network-link": LinkType.STUB,
    "virtual-link": LinkType.VIRTUAL,
}


def _read(document: Document, collector: Collector) -> None:
    seen: set[Protocol] = set()
    for instance in yang.instances(document, _NAME):
        with parsing("in OSPF"):
            lsas = list(_lsas(instance))
            router = dotted(member(instance, "router-id", str, "0.0.0.0"))
        if not lsas:
            continue
        protocol = lsas[0].protocol
        if protocol in seen:
            collector.note(f"read only the first {protocol} instance")
            continue
        seen.add(protocol)
        for lsa in lsas:
            collector.part(ospf.OspfRecords).add(lsa)
        if router != "0.0.0.0":
            collector.saved_on(protocol, router)
    if not seen:
        raise InputError("this YANG data has no OSPF database; save the state, not the config")


def _lsas(instance: Object) -> Iterator[ospf.Lsa]:
    scopes = [("as-scope", "", instance)]
    for area in objects(instance, "areas", "area"):
        scopes.append(("area-scope", dotted(member(area, "area-id", str)), area))
    for scope, name, holder in scopes:
        for group in objects(holder, "database", f"{scope}-lsa-type"):
            for entry in objects(group, f"{scope}-lsas", f"{scope}-lsa"):
                place = f"{excerpt(entry.get('lsa-id'))} of {excerpt(entry.get('adv-router'))}"
                with parsing(f"the LSA {place}"):
                    lsa = _lsa(name, entry)
                if lsa:
                    yield lsa


def _lsa(area: str, entry: Object) -> ospf.Lsa | None:
    protocol = Protocol.OSPFV3 if "ospfv3" in entry else Protocol.OSPFV2
    content = member(entry, protocol.value, dict)
    header = member(content, "header", dict)
    type_name = yang.identity(header.get("type"))
    if type_name == "ospfv3-e-router-lsa":
        raise InputError("sidestep does not read OSPFv3's extended LSAs (RFC 8362)")
    if type_name not in _TYPES:
        return None
    kind, container = _TYPES[type_name]
    if not type_name.startswith(protocol):
        raise InputError(f"{type_name} does not belong in {protocol}")
    # holo's recorded states say only whether the age is MaxAge.
    age = ospf.MAX_AGE if "holo-ospf-dev:maxage" in header else unsigned(header, "age", 0)
    body = None
    if protocol is Protocol.OSPFV2:
        identity = dotted(member(header, "lsa-id", str))
    else:
        identity = str(IPv4Address(unsigned(header, "lsa-id")))
    if age != ospf.MAX_AGE:
        fields = member(member(content, "body", dict), container, dict)
        body = (
            _v2(kind, identity, header, fields)
            if protocol is Protocol.OSPFV2
            else _v3(kind, fields)
        )
    sequence = unsigned(header, "seq-num", ospf.INITIAL_SEQUENCE)
    return ospf.Lsa(
        protocol, area, kind, identity, _id(header, "adv-router"), body, sequence, age=age
    )


def _id(holder: Object, key: str) -> str:
    return dotted(member(holder, key, str))


def _link_type(link: Object) -> int:
    name = member(link, "type", str)
    if name not in _LINK_TYPES:
        raise InputError(f"{excerpt(name)} is no type of link")
    return _LINK_TYPES[name]


def _link_data(link: Object) -> str:
    """An address, or the number of an unnumbered interface."""
    data = link.get("link-data")
    return str(IPv4Address(data)) if type(data) is int else _id(link, "link-data")


def _attached(fields: Object) -> tuple[str, ...]:
    routers = member(member(fields, "attached-routers", dict, {}), "attached-router", list, [])
    return tuple(dotted(str(router)) for router in routers)


def _default_topology(holder: Object) -> Object:
    for topology in objects(holder, "topologies", "topology"):
        if unsigned(topology, "mt-id", 0) == 0:
            return topology
    raise InputError("its metric is missing")


def _external(prefix: str, fields: Object) -> ospf.ExternalBody:
    return ospf.ExternalBody(
        prefix,
        unsigned(fields, "metric"),
        "E" in member(fields, "flags", str, "").split(),
        canonical_address(member(fields, "forwarding-address", str, "")),
    )


def _v2(kind: LsaType, identity: str, header: Object, fields: Object) -> ospf.Body:
    if kind is LsaType.ROUTER:
        links = tuple(
            ospf.v2_link(
                _link_type(link),
                _id(link, "link-id"),
                _link_data(link),
                unsigned(_default_topology(link), "metric"),
            )
            for link in objects(fields, "links", "link")
        )
        return ospf.RouterBody(links, "v2-e-bit" in yang.flags(header, "lsa-options"))
    if kind is LsaType.BOUNDARY:
        return ospf.BoundaryBody(identity, unsigned(_default_topology(fields), "metric"))
    prefix = ospf.v2_prefix(identity, _id(fields, "network-mask"))
    if kind is LsaType.NETWORK:
        return ospf.NetworkBody(_attached(fields), prefix)
    if kind is LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, unsigned(_default_topology(fields), "metric"))
    return _external(prefix, _default_topology(fields))


def _is_unicast(entry: Object) -> bool:
    return "nu-bit" not in yang.flags(entry, "prefix-options")


def _v3(kind: LsaType, fields: Object) -> ospf.Body | None:
    if kind is LsaType.ROUTER:
        links = tuple(
            ospf.v3_link(
                _link_type(link),
                unsigned(link, "metric"),
                unsigned(link, "interface-id"),
                unsigned(link, "neighbor-interface-id"),
                _id(link, "neighbor-router-id"),
            )
            for link in objects(fields, "links", "link")
            if _link_type(link) != LinkType.STUB
        )
        options = yang.flags(fields, "lsa-options")
        return ospf.RouterBody(links, "e-bit" in options, {"r-bit", "v6-bit"} <= options)
    if kind is LsaType.NETWORK:
        return ospf.NetworkBody(_attached(fields))
    if kind is LsaType.BOUNDARY:
        return ospf.BoundaryBody(_id(fields, "destination-router-id"), unsigned(fields, "metric"))
    if kind is LsaType.PREFIXES:
        lan = ""
        if yang.identity(fields.get("referenced-ls-type")) == "ospfv3-network-lsa":
            router = _id(fields, "referenced-adv-router")
            lan = ospf.v3_lan(router, unsigned(fields, "referenced-link-state-id"))
        prefixes = tuple(
            (parse_prefix(member(entry, "prefix", str)), unsigned(entry, "metric"))
            for entry in filter(_is_unicast, objects(fields, "prefixes", "prefix"))
        )
        return ospf.PrefixesBody(lan, prefixes)
    if not _is_unicast(fields):
        return None
    prefix = parse_prefix(member(fields, "prefix", str))
    if kind is LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, unsigned(fields, "metric"))
    return _external(prefix, fields)


FORMAT = yang.format_of(_NAME, _read)
