"""LSAs and LSPs written out as each maker's routers print them, and random networks to write."""

from ipaddress import IPv4Address, ip_network
from itertools import groupby

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp, MultiTopologyEntry
from sidestep.daemon.formats.igp.ospf_records import (
    BoundaryBody,
    ExternalBody,
    LinkType,
    Lsa,
    LsaType,
    NetworkBody,
    RouterBody,
    RouterLink,
    SummaryBody,
)

PLATFORMS = ["IOS", "IOS XR", "NX-OS", "EOS", "Junos"]
XR_TIME = "Tue Mar  4 09:12:45.310 UTC"


def _mask(prefix):
    return ip_network(prefix).netmask


def _link_fields(link):
    if link.type == LinkType.STUB:
        return link.target.partition("/")[0], _mask(link.target)
    return link.target.removeprefix("lan:"), link.address or IPv4Address(link.interface_id)


def _length(body):
    if isinstance(body, RouterBody):
        return 24 + 12 * len(body.links)
    return 24 + 4 * len(body.routers) if isinstance(body, NetworkBody) else 36


def _roles(lsa, lsas):
    kinds = {other.type for other in lsas if other.router == lsa.router}
    return (LsaType.SUMMARY in kinds) + 2 * bool(kinds & {LsaType.EXTERNAL, LsaType.NSSA})


def ospf(platform, lsas, own, process="1", vrf="default"):
    """The output of the commands that show the whole database."""
    write = _junos_ospf if platform == "Junos" else _cisco_ospf
    return "\n".join(write(platform, list(lsas), own, process, vrf)) + "\n"


_TITLES = {
    LsaType.ROUTER: ("Router", "Router Links", "Router Links", "Router Links"),
    LsaType.NETWORK: ("Net", "Network Links", "Network Links", "Network Links"),
    LsaType.SUMMARY: ("Summary Net", "Summary Links(Network)", "Network Summary", "Summary Links"),
    LsaType.BOUNDARY: (
        "Summary ASB",
        "Summary Links(AS Boundary Router)",
        "ASBR Summary",
        "Summary Links",
    ),
    LsaType.EXTERNAL: (
        "Type-5 AS External",
        "AS External Link",
        "Type-5 AS-External",
        "AS External Links",
    ),
    LsaType.NSSA: (
        "Type-7 AS External",
        "AS External Link",
        "Type-7 AS-External",
        "AS External Links",
    ),
}
_LINK_NAMES = {
    LinkType.POINT_TO_POINT: ("another Router (point-to-point)", "Neighboring Router ID"),
    LinkType.TRANSIT: ("a Transit Network", "Designated Router address"),
    LinkType.STUB: ("a Stub Network", "Network/subnet number"),
    LinkType.VIRTUAL: ("a Virtual Link", "Neighboring Router ID"),
}


def _cisco_ospf(platform, lsas, own, process, vrf):
    in_vrf = "" if vrf == "default" else f", VRF {vrf}"
    heading = {
        "IOS": f" ({own}) (Process ID {process})",
        "IOS XR": f" ({own}) (Process ID {process}{in_vrf})",
        "NX-OS": f" ({own}) (Process ID {process} VRF {vrf})",
        "EOS": f"({own}) (Instance ID {process}) (VRF {vrf})",
    }[platform]
    by_type = platform.startswith("IOS")
    for kind, (title, *names) in _TITLES.items():
        if by_type or kind == LsaType.ROUTER:
            yield from [XR_TIME] * (platform == "IOS XR")
            yield f"\n            OSPF Router with ID{heading}"
        chosen = sorted((lsa for lsa in lsas if lsa.type == kind), key=lambda lsa: lsa.key)
        for area, group in groupby(chosen, key=lambda lsa: lsa.key[1]):
            number = int(IPv4Address(area)) if area and by_type else area
            yield f"\n\t\t{title} Link States" + f" (Area {number})" * bool(area)
            name = names[{"NX-OS": 1, "EOS": 2}.get(platform, 0)]
            for lsa in group:
                yield from _cisco_header(platform, lsa, name, _roles(lsa, lsas))
                yield from _cisco_body(platform, lsa.body)


def _cisco_header(platform, lsa, name, roles):
    e_bit = getattr(lsa.body, "takes_externals", True)
    options = {
        "NX-OS": f"0x{0x20 + 2 * e_bit:x} (No TOS-capability, DC)",
        "EOS": "(E DC)" if e_bit else "(DC)",
    }.get(platform, "(No TOS-capability, DC)")
    age = f"MAXAGE({lsa.age})" if lsa.flushed and platform == "IOS" else lsa.age
    yield ""
    yield from ["  Routing Bit Set on this LSA"] * (platform == "IOS XR")
    yield f"  LS {'Age' if platform == 'EOS' else 'age'}: {age}\n  Options: {options}"
    yield f"  LS Type: {name}\n  Link State ID: {lsa.id}\n  Advertising Router: {lsa.router}"
    yield f"  LS Seq Number: {'' if platform.startswith('IOS') else '0x'}{lsa.sequence:08x}"
    yield f"  Checksum: 0x{lsa.checksum:X}\n  Length: {_length(lsa.body)}"
    if lsa.type == LsaType.ROUTER and platform != "EOS":
        nx_os = platform == "NX-OS"
        yield from ["  Area border router" if nx_os else "  Area Border Router"] * (roles & 1)
        yield from ["  AS border router" if nx_os else "  AS Boundary Router"] * (roles >> 1)


def _cisco_body(platform, body):
    eos, nx_os = platform == "EOS", platform == "NX-OS"
    tos = "MTID" if platform == "IOS" else "TOS"
    if isinstance(body, RouterBody):
        yield f"  Number of {'links' if nx_os else 'Links'}: {len(body.links)}"
        for link in body.links:
            (name, label), (link_id, data) = _LINK_NAMES[link.type], _link_fields(link)
            what = "Network Mask:" if link.type == LinkType.STUB else "Router Interface address:"
            if link.type == LinkType.POINT_TO_POINT and eos:
                name, what = "a Point-to-point Network", ""
            yield f"\n    Link connected to: {name.replace('another', 'a') if nx_os else name}"
            yield f"     (Link ID) {label}: {link_id}\n     (Link Data) {what} {data}"
            yield f"      Number of {tos} metrics: 0"
            yield f"       {'TOS   0 Metric' if nx_os else 'TOS 0 Metrics'}: {link.metric}"
        return
    prefix = getattr(body, "prefix", "0.0.0.0/0")
    yield f"  Network Mask: {_mask(prefix) if eos else '/' + prefix.partition('/')[2]}"
    if isinstance(body, NetworkBody):
        yield from (f"\tAttached Router: {router}" for router in body.routers)
    elif isinstance(body, ExternalBody):
        yield f"\tMetric Type: {1 + body.type_2}"
        yield from [f"\t{tos}: 0 "] * (not eos)
        yield f"\tMetric: {body.metric} "
        yield f"\tForward{'ing' * eos} Address: {body.forwarding_address or '0.0.0.0'}"
        yield "\tExternal Route Tag: 0"
    else:
        yield f"\t{'' if eos else tos + ': 0 '}\tMetric: {body.metric} "


def _junos_ospf(platform, lsas, own, process, vrf):
    names = dict(
        zip(_TITLES, ["Router", "Network", "Summary", "ASBRSum", "Extern", "NSSA"], strict=True)
    )
    lsas.sort(key=lambda lsa: (not lsa.key[1], lsa.key))
    for area, group in groupby(lsas, key=lambda lsa: lsa.key[1]):
        yield (
            f"\n    OSPF database, Area {area}" if area else "    OSPF AS SCOPE link state database"
        )
        yield " Type       ID               Adv Rtr           Seq      Age  Opt  Cksum  Len "
        for lsa in group:
            options = 0x20 + 2 * getattr(lsa.body, "takes_externals", True)
            yield (
                f"{names[lsa.type]:8}{'*' if lsa.router == own else ' '}{lsa.id:17}{lsa.router:17}"
                f"{lsa.sequence:#x} {lsa.age:5}  {options:#x} {lsa.checksum:<#6x}"
                f" {_length(lsa.body):3}"
            )
            yield from _junos_body(lsa.body, _roles(lsa, lsas))
            yield "  Aging timer 00:41:10\n  Installed 00:18:47 ago, expires in 00:41:10"


def _junos_body(body, roles):
    if isinstance(body, RouterBody):
        yield f"  bits {roles:#x}, link count {len(body.links)}"
        for link in body.links:
            name = ["PointToPoint", "Transit", "Stub", "Virtual"][link.type - 1]
            yield "  id {}, data {}, Type {} ({:d})".format(*_link_fields(link), name, link.type)
            yield f"    Topology count: 0, Default metric: {link.metric}"
        return
    yield f"  mask {_mask(getattr(body, 'prefix', '0.0.0.0/0'))}"
    if isinstance(body, NetworkBody):
        yield from (f"  attached router {router}" for router in body.routers)
    elif isinstance(body, ExternalBody):
        via = f"Fwd addr: {body.forwarding_address or '0.0.0.0'}"
        yield "  Topology default (ID 0)"
        yield f"    Type: {1 + body.type_2}, Metric: {body.metric}, {via}, Tag: 0.0.0.0"
    else:
        yield f"  Topology default (ID 0) -> Metric: {body.metric}"


def hostnames(platform, lsps, process="core"):
    """`show isis hostname`."""
    title, row = {
        "IOS": (f"Level  System ID      Dynamic Hostname  ({process})", " 2     {} {}"),
        "IOS XR": (
            f"IS-IS {process} hostnames\nLevel  System ID      Dynamic Hostname",
            " 1,2   {} {}",
        ),
        "NX-OS": (
            f"IS-IS Process: {process} dynamic hostname table VRF: default\n"
            "  Level  System ID       Dynamic hostname",
            "  2      {}  {}",
        ),
        "EOS": (
            f"IS-IS Instance: {process} VRF: default\nLevel  System ID           Hostname",
            "L2     {}      {}",
        ),
        "Junos": (
            "IS-IS hostname database:\nSystem ID      Hostname                      Type",
            "{} {:29} Dynamic",
        ),
    }[platform]
    names = {lsp.system: lsp.hostname for lsp in lsps if lsp.hostname}
    return "\n".join([title, *(row.format(*pair) for pair in names.items())]) + "\n"


def isis(platform, lsps, own, process="core", label_length=255):
    """`show isis database detail`, or on Junos `extensive`."""
    names = {lsp.system: lsp.hostname[:label_length] for lsp in lsps if lsp.hostname}
    above, title, write = _ISIS[platform]
    lines = [above.format(process=process)]
    for level, group in groupby(sorted(lsps), key=lambda lsp: lsp.level):
        lines.append(title.format(process=process, level=level))
        for lsp in (found := list(group)):
            if platform in ("NX-OS", "Junos"):
                lsp = _without_narrow(lsp)
            neighbors = [
                entry._replace(neighbor=f"{names.get(system, system)}.{lan}")
                for entry in lsp.neighbors
                for system, lan in [entry.neighbor.rsplit(".", 1)]
            ]
            label = f"{names.get(lsp.system, lsp.system)}.{lsp.pseudonode:02x}-{lsp.fragment:02x}"
            lines += write(lsp._replace(neighbors=neighbors), label, lsp.system == own)
        if platform == "IOS XR":
            lines.append(f"\n Total Level-{level} LSP count: {len(found)}     Local LSP count: 1")
    return "\n".join(lines) + "\n"


def _without_narrow(lsp):
    return lsp._replace(
        neighbors=[entry for entry in lsp.neighbors if not entry.narrow],
        prefixes=[entry for entry in lsp.prefixes if not entry.narrow],
    )


def _cisco_row(lsp, label, is_own, lifetime):
    start = f"{label:20}" if len(label) <= 20 else f"{label} \\\n{'':20}"
    return (
        f"{start}{'*' if is_own else ' '} 0x{lsp.sequence:08X}   0x{lsp.checksum:04X}   "
        f"{lifetime:>20}      {lsp.attached:d}/0/{lsp.overloaded:d}"
    )


def _ios_lsp(lsp, label, is_own):
    yield _cisco_row(lsp, label, is_own, f"{lsp.lifetime}/{'*' if is_own else 1199}")
    for index, (number, overloaded, attached) in enumerate(lsp.topologies):
        word = number + 0x8000 * overloaded + 0x4000 * attached
        yield f"  {'' if index else 'Topology:':14}IPv{6 if number else 4} ({word:#x})"
    yield from [f"  Hostname: {lsp.hostname}"] * bool(lsp.hostname)
    for entry in lsp.neighbors:
        kind = "IS (MT-IPv6)" if entry.topology else "IS" if entry.narrow else "IS-Extended"
        yield f"  Metric: {entry.metric:<10} {kind} {entry.neighbor}"
    for entry in lsp.prefixes:
        kind = "IP" + "v6" * (":" in entry.prefix) + "-Interarea" * entry.down
        target = entry.prefix
        if entry.narrow:
            target = f"{entry.prefix.partition('/')[0]} {_mask(entry.prefix)}"
        yield f"  Metric: {entry.metric:<10} {kind} {'(MT-IPv6) ' * bool(entry.topology)}{target}"


def _xr_lsp(lsp, label, is_own):
    yield _cisco_row(lsp, label, is_own, f"{lsp.lifetime} /{'*' if is_own else 1200}")
    yield from [f"  Hostname:       {lsp.hostname}"] * bool(lsp.hostname)
    for number, overloaded, attached in lsp.topologies:
        name = f"{'IPv6 Unicast':45}{attached:d}/0/{overloaded:d}"
        yield f"  MT:             {name if number else 'Standard (IPv4 Unicast)'}"
    for entry in [*lsp.prefixes, *lsp.neighbors]:
        kind = "IS" if isinstance(entry, IsReach) else "IPv6" if ":" in entry[0] else "IP"
        kind += "-Extended" * (kind != "IPv6" and not entry.narrow)
        kind += "-Interarea" * getattr(entry, "down", False)
        topology = "MT (IPv6 Unicast) " * bool(entry.topology)
        yield f"  Metric: {entry.metric:<10} {topology}{kind} {entry[0]}"


def _nx_os_lsp(lsp, label, is_own):
    yield "  " + _cisco_row(lsp, label, is_own, lsp.lifetime).replace("\\\n", "") + "/3"
    for index, (number, overloaded, attached) in enumerate(lsp.topologies):
        start = "\t\t    " if index else "    MT TopoId     : "
        yield f"{start}TopoId:{number} Att: {attached:d} Ol: {overloaded:d}"
    if lsp.hostname:
        yield f"    Hostname      :  {lsp.hostname:18} Length : {len(lsp.hostname)}"
    for topology, group in groupby(lsp.neighbors, key=lambda entry: entry.topology):
        for index, entry in enumerate(group):
            start = "    Extended IS   :  "
            if topology:
                start = "\t\t    " if index else "    TopoId: 2\n    MtExtend IS   :  "
            yield f"{start}{entry.neighbor:18} Metric : {entry.metric}"
    for entry in lsp.prefixes:
        start = "IPv6 Prefix   :  " if ":" in entry.prefix else "Extended IP   :  "
        start = "MT-IPv6 Prefx :  TopoId : 2\n\t\t    " if entry.topology else start
        flags = "UD"[entry.down] + "/I" * (":" in entry.prefix)
        yield f"    {start}{entry.prefix:>18}  Metric : {entry.metric:<11} ({flags})"
    yield "    Digest Offset :  0"


def _eos_remark(entry):
    return " (MT-IPv6)" * bool(entry.topology) + " (Narrow metrics, unsupported)" * entry.narrow


def _eos_lsp(lsp, label, is_own):
    flags = " ".join(["DefaultAtt"] * lsp.attached + ["DBOverload"] * lsp.overloaded)
    yield (
        f"    {label:22} {lsp.sequence:8} {lsp.checksum:6} {lsp.lifetime:5}    140 L2  "
        f"{lsp.system}{label[-6:]}  <{flags}>"
    )
    yield from ["      LSP generation remaining wait time: 0 ms"] * is_own
    yield from [f"      Hostname: {lsp.hostname}"] * bool(lsp.hostname)
    yield from (f"      Topology: {t.id} (IPv{6 if t.id else 4})" for t in lsp.topologies)
    for entry in lsp.neighbors:
        kind = "IS Neighbor" + _eos_remark(entry)
        yield f"      {kind:21}: {entry.neighbor:19} Metric: {entry.metric}"
    for entry in lsp.prefixes:
        kind = "Reachability" + _eos_remark(entry)
        way = "Down" if entry.down else "Up"
        yield f"      {kind:21}: {entry.prefix} Metric: {entry.metric} Type: 1 {way}"


def _junos_lsp(lsp, label, is_own):
    sequence, checksum = f"Sequence: {lsp.sequence:#x}", f"Checksum: {lsp.checksum:#x}"
    yield f"\n{label} {sequence}, {checksum}, Lifetime: {lsp.lifetime} secs"
    for entry in lsp.neighbors:
        start = f"{'IPV6 Unicast ' * bool(entry.topology)}IS neighbor: {entry.neighbor}"
        yield f"   {start:42} Metric: {entry.metric:8}"
        yield f"     Two-way fragment: {entry[0]}-00, Two-way first fragment: {entry[0]}-00"
    for entry in lsp.prefixes:
        start = ("V6 " if ":" in entry.prefix else "IP ") + "IPV6 Unicast " * bool(entry.topology)
        way = "Down" if entry.down else "Up"
        yield f"   {start + 'prefix: ' + entry.prefix:42} Metric: {entry.metric:8} Internal {way}"
    flags = 3 + 4 * lsp.overloaded + 8 * lsp.attached
    yield f"\n  Header: LSP ID: {label}, Length: 140 bytes\n"
    yield f"  Packet: LSP ID: {label}, Length: 140 bytes, Lifetime : 1198 secs"
    yield f"    {checksum}, {sequence}, Attributes: {flags:#x} <L1 L2>\n\n  TLVs:"
    yield from [f"    Hostname: {lsp.hostname}"] * bool(lsp.hostname)
    for entry in lsp.neighbors:
        yield f"    IS neighbor: {entry.neighbor}, Internal, Metric: default 63"
    yield "  No queued transmissions"


_HEADS = "\nLSPID                 LSP Seq Num  LSP Checksum  LSP Holdtime/Rcvd      ATT/P/OL"
_ISIS = {
    "IOS": ("\nTag {process}:", "IS-IS Level-{level} Link State Database:" + _HEADS, _ios_lsp),
    "IOS XR": (XR_TIME, "\nIS-IS {process} (Level-{level}) Link State Database" + _HEADS, _xr_lsp),
    "NX-OS": (
        "IS-IS Process: {process} LSP database VRF: default",
        "IS-IS Level-{level} Link State Database\n"
        "  LSPID                 Seq Number   Checksum  Lifetime   A/P/O/T",
        _nx_os_lsp,
    ),
    "EOS": (
        "\nIS-IS Instance: {process} VRF: default",
        "  IS-IS Level {level} Link State Database\n"
        "    LSPID                   Seq Num  Cksum  Life Length IS  Received LSPID        Flags",
        _eos_lsp,
    ),
    "Junos": ("", "IS-IS level {level} link-state database:", _junos_lsp),
}


def random_graph(chance):
    """Its size, the directed links as `(a, b, metric)`, and a LAN's metric from each member.

    It is connected, and may have parallel links.
    """
    size = chance.randint(2, 7)
    pairs = [(n, chance.randint(1, n - 1)) for n in range(2, size + 1)]
    pairs += [chance.sample(range(1, size + 1), 2) for _ in range(chance.randint(0, 3))]
    links = [(a, b, chance.randint(1, 65535)) for pair in pairs for a, b in (pair, pair[::-1])]
    members = chance.sample(range(1, size + 1), chance.choice([0, 2, size]))
    return size, links, {member: chance.randint(1, 99) for member in members}


def router_id(number):
    return f"10.255.0.{number}"


def lsas_of(graph, chance):
    size, links, lan = graph
    area = chance.choice(["0.0.0.0", "0.0.1.2"])

    def lsa(kind, link_state_id, router, body):
        numbers = (
            0x80000000 + chance.randint(1, 9999),
            chance.randrange(2**16),
            chance.randrange(99),
        )
        return Lsa(Protocol.OSPFV2, area, kind, link_state_id, router_id(router), body, *numbers)

    designated = f"10.2.0.{min(lan, default=0)}"
    for n in range(1, size + 1):
        own = [
            RouterLink(LinkType.POINT_TO_POINT, router_id(b), metric, f"10.1.{index}.{n}")
            for index, (a, b, metric) in enumerate(links)
            if a == n
        ]
        if n in lan:
            own.append(RouterLink(LinkType.TRANSIT, f"lan:{designated}", lan[n], f"10.2.0.{n}"))
        own.append(RouterLink(LinkType.STUB, f"{router_id(n)}/32", chance.randint(0, 9)))
        yield lsa(LsaType.ROUTER, router_id(n), n, RouterBody(tuple(own)))
    if lan:
        body = NetworkBody(tuple(map(router_id, lan)), "10.2.0.0/24")
        yield lsa(LsaType.NETWORK, designated, min(lan), body)
    metric = chance.randrange(2**24 - 1)
    yield lsa(LsaType.SUMMARY, "10.3.0.0", 1, SummaryBody("10.3.0.0/17", metric))
    yield lsa(LsaType.BOUNDARY, router_id(99), 1, BoundaryBody(router_id(99), metric // 2))
    external = ExternalBody("0.0.0.0/0", metric // 3, chance.random() < 0.5, "10.3.0.9")
    yield lsa(LsaType.EXTERNAL, "0.0.0.0", chance.choice([2, 99]), external)


def system_id(number):
    return f"1920.00ab.{number:04x}"


def lsps_of(graph, chance, name=None):
    """Each router has two fragments, and some have no hostname."""
    size, links, lan = graph
    level, topologies = chance.randint(1, 2), chance.choice([[0], [0, 2]])
    names = ["r{}", "{}", "edge-{}.lon_re0", "a-very-long-name-for-the-core-router-{}", ""]
    designated = system_id(min(lan, default=0))
    for n in range(1, size + 1):
        own = [(f"{system_id(b)}.00", metric) for a, b, metric in links if a == n]
        own += [(f"{designated}.1a", lan[n])] if n in lan else []
        neighbors = tuple(IsReach(*entry, topology) for topology in topologies for entry in own)
        prefixes = (
            IpReach(f"{router_id(n)}/32", chance.randint(0, 999), down=chance.random() < 0.3),
            IpReach(f"2001:db8:aaaa:bbbb:cccc:dddd:eeee:{n}/128", 100, topologies[-1]),
        )
        split = chance.randint(0, len(neighbors))
        first = Lsp(level, system_id(n), sequence=chance.randint(1, 2**32 - 2), checksum=n)
        yield first._replace(
            hostname=(name or chance.choice(names)).format(n),
            overloaded=chance.random() < 0.2,
            attached=chance.random() < 0.2,
            topologies=tuple(map(MultiTopologyEntry, topologies)) if topologies[1:] else (),
            prefixes=prefixes[:1],
            neighbors=neighbors[:split],
        )
        yield first._replace(fragment=1, prefixes=prefixes[1:], neighbors=neighbors[split:])
    if lan:
        members = tuple(IsReach(f"{system_id(n)}.00", 0) for n in lan)
        yield Lsp(level, designated, 0x1A, neighbors=members)
