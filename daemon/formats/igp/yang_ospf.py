"""The OSPFv2 or OSPFv3 database in IETF YANG JSON (RFC 9129)."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp import yang
from sidestep.daemon.formats.igp.ospf_records import LsaType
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
    if protocol is Protocol.OSPFV2:
        link_state_id = _id(header, "lsa-id")
    else:
        link_state_id = str(IPv4Address(unsigned(header, "lsa-id")))
    router, sequence = _id(header, "adv-router"), unsigned(header, "seq-num", ospf.INITIAL_SEQUENCE)
    lsa = ospf.Lsa(protocol, area, kind, link_state_id, router, None, sequence, age=age)
    if age == ospf.MAX_AGE:
        return lsa
    fields = member(member(content, "body", dict), container, dict)
    return lsa._replace(body=_body(lsa, header, fields))


def _body(lsa: ospf.Lsa, header: Object, fields: Object) -> ospf.Body | None:
    """OSPFv2 names a destination by the link state ID, and has a metric for each topology."""
    is_v2 = lsa.protocol is Protocol.OSPFV2
    if lsa.type == LsaType.ROUTER:
        links = objects(fields, "links", "link")
        options = yang.flags(header if is_v2 else fields, "lsa-options")
        if is_v2:
            return ospf.RouterBody(tuple(map(_v2_link, links)), "v2-e-bit" in options)
        transit = {"r-bit", "v6-bit"} <= options
        return ospf.RouterBody(ospf.v3_links(map(_v3_link, links)), "e-bit" in options, transit)
    if lsa.type == LsaType.PREFIXES:
        return _prefixes(fields)
    route = _default_topology(fields) if is_v2 and lsa.type != LsaType.NETWORK else fields
    if lsa.type == LsaType.BOUNDARY:
        router = lsa.id if is_v2 else _id(fields, "destination-router-id")
        return ospf.BoundaryBody(router, unsigned(route, "metric"))
    prefix = ospf.v2_prefix(lsa.id, _id(fields, "network-mask")) if is_v2 else ""
    if lsa.type == LsaType.NETWORK:
        routers = member(member(fields, "attached-routers", dict, {}), "attached-router", list, [])
        return ospf.NetworkBody(tuple(dotted(str(router)) for router in routers), prefix)
    if not (prefix := prefix or _unicast_prefix(fields)):
        return None
    if lsa.type == LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, unsigned(route, "metric"))
    type_2 = "E" in member(route, "flags", str, "").split()
    forwarding = canonical_address(member(route, "forwarding-address", str, ""))
    return ospf.ExternalBody(prefix, unsigned(route, "metric"), type_2, forwarding)


def _prefixes(fields: Object) -> ospf.PrefixesBody:
    lan = ""
    if yang.identity(fields.get("referenced-ls-type")) == "ospfv3-network-lsa":
        router = _id(fields, "referenced-adv-router")
        lan = ospf.v3_lan(router, unsigned(fields, "referenced-link-state-id"))
    entries = objects(fields, "prefixes", "prefix")
    found = ((prefix, unsigned(e, "metric")) for e in entries if (prefix := _unicast_prefix(e)))
    return ospf.PrefixesBody(lan, tuple(found))


def _unicast_prefix(entry: Object) -> str:
    is_unicast = "nu-bit" not in yang.flags(entry, "prefix-options")
    return parse_prefix(member(entry, "prefix", str)) if is_unicast else ""


def _v2_link(link: Object) -> ospf.RouterLink:
    """Its data is an address, or the number of an unnumbered interface."""
    kind, data = ospf.link_type(member(link, "type", str)), link.get("link-data")
    data = str(IPv4Address(data)) if type(data) is int else _id(link, "link-data")
    metric = unsigned(_default_topology(link), "metric")
    return ospf.v2_link(kind, _id(link, "link-id"), data, metric)


def _v3_link(link: Object) -> tuple[int, int, int, int, str]:
    kind, router = ospf.link_type(member(link, "type", str)), _id(link, "neighbor-router-id")
    own, far = unsigned(link, "interface-id"), unsigned(link, "neighbor-interface-id")
    return kind, unsigned(link, "metric"), own, far, router


def _default_topology(holder: Object) -> Object:
    for topology in objects(holder, "topologies", "topology"):
        if unsigned(topology, "mt-id", 0) == 0:
            return topology
    raise InputError("its metric is missing")


def _id(holder: Object, key: str) -> str:
    return dotted(member(holder, key, str))


FORMAT = yang.format_of(_NAME, _read)
