"""One large network, written out in each format. Every router has 4 links and 10 prefixes."""

import json
import struct
from socket import inet_aton

from scapy.contrib.ospf import ospf_lsa_checksum
from scapy.utils import checksum, fletcher16_checkbytes

from sidestep.daemon import formats
from sidestep.daemon.formats.lsdb_json import to_json
from tests.daemon.formats.packets import pcap, router_id, system

MASK = "255.255.255.0"


def routers(size):
    """Each router's number, neighbors and networks."""
    for own in range(size):
        neighbors = [(own + step) % size + 1 for step in (1, -1, 37, -37)]
        serials = range(own * 10, own * 10 + 10)
        yield (
            own + 1,
            neighbors,
            [f"{11 + n // 65536}.{n // 256 % 256}.{n % 256}.0" for n in serials],
        )


def links(size):
    return [(own, far) for own, neighbors, _ in routers(size) for far in neighbors if own < far]


def csv(size):
    rows = [f"{a},{b},10\n" for a, b in links(size)]
    rows += (f"{own},{each}/24,1\n" for own, _, networks in routers(size) for each in networks)
    return "".join(rows)


def lsdb_json(size):
    return json.dumps(to_json(formats.loads(csv(size))))


def gml(size):
    nodes = "".join(f'  node [\n    id {n}\n    label "r{n}"\n  ]\n' for n in range(1, size + 1))
    edge = "  edge [\n    source {}\n    target {}\n    weight 10\n  ]\n"
    return f"graph [\n{nodes}{''.join(edge.format(*ends) for ends in links(size))}]\n"


def graphml(size):
    nodes = "".join(f'<node id="{n}"/>\n' for n in range(1, size + 1))
    edge = '<edge source="{}" target="{}"><data key="w">10</data></edge>\n'
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        '<key id="w" for="edge" attr.name="weight" attr.type="int"/><graph>\n'
        f"{nodes}{''.join(edge.format(*ends) for ends in links(size))}</graph></graphml>\n"
    )


def frr_isis(size):
    lines = ["Area 1:", "IS-IS Level-2 link-state database:"]
    lines += ["LSP ID                  PduLen  SeqNumber   Chksum  Holdtime  ATT/P/OL"]
    for own, neighbors, networks in routers(size):
        lines += [f"{system(own)}.00-00      276   0x00000003  0x3ebd    1158    0/0/0"]
        lines += ["  Protocols Supported: IPv4", "  Area Address: 49.0001", f"  Hostname: r{own}"]
        lines += (f"  Extended Reachability: {system(far)}.00 (Metric: 10)" for far in neighbors)
        lines += (f"  Extended IP Reachability: {each}/24 (Metric: 1)" for each in networks)
        lines += [""]
    return "\n".join([*lines, f"    {size} LSPs", "", ""])


def frr_ospf_text(size):
    parts = ["\n       OSPF Router with ID (10.0.0.1)\n\n\n"]
    parts += ["                Router Link States (Area 0.0.0.0)\n\n"]
    link = (
        "    Link connected to: {}\n     (Link ID) {}\n     (Link Data) {}\n"
        "      Number of TOS metrics: 0\n       TOS 0 Metric: 10\n\n"
    )
    for own, neighbors, networks in routers(size):
        parts += [
            "  LS age: 29\n  Options: 0x2  : *|-|-|-|-|-|E|-\n  LS Flags: 0x3  \n  Flags: 0x0\n"
            f"  LS Type: router-LSA\n  Link State ID: {router_id(own)} \n"
            f"  Advertising Router: {router_id(own)}\n  LS Seq Number: 8000000c\n"
            "  Checksum: 0x910e\n  Length: 192\n\n   Number of Links: 14\n\n"
        ]
        parts += (
            link.format(
                "another Router (point-to-point)",
                f"Neighboring Router ID: {router_id(far)}",
                f"Router Interface address: {router_id(own)}",
            )
            for far in neighbors
        )
        parts += (
            link.format("Stub Network", f"Net: {n}", f"Network Mask: {MASK}") for n in networks
        )
        parts += ["\n"]
    return "".join(parts) + "\n"


def frr_ospf_json(size):
    lsas = []
    for own, neighbors, networks in routers(size):
        entries = [
            {
                "linkType": "another Router (point-to-point)",
                "neighborRouterId": router_id(far),
                "routerInterfaceAddress": router_id(own),
            }
            for far in neighbors
        ]
        stub = {"linkType": "Stub Network", "networkMask": MASK}
        entries += (stub | {"networkAddress": each} for each in networks)
        metric = {"numOfTosMetrics": 0, "tos0Metric": 10}
        lsas.append(
            {
                "lsaAge": 29,
                "options": "*|-|-|-|-|-|E|-",
                "flags": 0,
                "lsaType": "router-LSA",
                "linkStateId": router_id(own),
                "advertisingRouter": router_id(own),
                "lsaSeqNumber": "8000000c",
                "checksum": "910e",
                "numOfLinks": 14,
                "routerLinks": {f"link{n}": entry | metric for n, entry in enumerate(entries)},
            }
        )
    return json.dumps({"routerId": "10.0.0.1", "routerLinkStates": {"areas": {"0.0.0.0": lsas}}})


def bird(size):
    lines = ["BIRD 2.0.12 ready.", "", "area 0.0.0.0"]
    for own, neighbors, networks in routers(size):
        lines += ["", f"\trouter {router_id(own)}", f"\t\tdistance {own - 1}"]
        lines += (f"\t\trouter {router_id(far)} metric 10" for far in neighbors)
        lines += (f"\t\tstubnet {each}/24 metric 1" for each in networks)
    return "\n".join([*lines, ""])


def holo_isis(size):
    link = {"instances": {"instance": [{"id": 0, "metric": 10}]}}
    prefix = {"up-down": False, "prefix-len": 24, "metric": 1}
    lsps = [
        {
            "lsp-id": f"{system(own)}.00-00",
            "extended-is-neighbor": {
                "neighbor": [link | {"neighbor-id": f"{system(far)}.00"} for far in neighbors]
            },
            "extended-ipv4-reachability": {
                "prefixes": [prefix | {"ip-prefix": n} for n in networks]
            },
        }
        for own, neighbors, networks in routers(size)
    ]
    return json.dumps({"ietf-isis:isis": {"database": {"levels": [{"level": 2, "lsp": lsps}]}}})


def isis_capture(size):
    frames = []
    for own, neighbors, networks in routers(size):
        reach = b"".join(far.to_bytes(6) + b"\0\0\0\x0a\0" for far in neighbors)
        prefixes = b"".join(b"\0\0\0\1\x18" + inet_aton(each)[:3] for each in networks)
        tlvs = bytes([22, len(reach)]) + reach + bytes([135, len(prefixes)]) + prefixes
        body = own.to_bytes(6) + struct.pack("!HIHB", 0, 1, 0, 3) + tlvs
        body = body[:12] + fletcher16_checkbytes(body, 12) + body[14:]
        pdu = b"\x83\x1b\1\0\x14\1\0\0" + struct.pack("!HH", 12 + len(body), 1200) + body
        frames.append(bytes(12) + struct.pack("!H", len(pdu) + 3) + b"\xfe\xfe\x03" + pdu)
    return pcap(*frames)


def ospf_capture(size):
    frames = []
    for own, neighbors, networks in routers(size):
        name = inet_aton(router_id(own))
        body = b"".join(inet_aton(router_id(far)) + name + b"\1\0\0\x0a" for far in neighbors)
        body += b"".join(inet_aton(each) + inet_aton(MASK) + b"\3\0\0\1" for each in networks)
        lsa = (
            b"\0\1\2\1" + name * 2 + struct.pack("!IHHI", 0x80000001, 0, 24 + len(body), 14) + body
        )
        update = b"\0\0\0\1" + lsa[:16] + ospf_lsa_checksum(lsa) + lsa[18:]
        head = struct.pack("!BBH4sI", 2, 4, 24 + len(update), name, 0)
        packet = head + struct.pack("!H10x", checksum(head + update)) + update
        ip = struct.pack("!BxH4xBBxx4s4s", 0x45, 20 + len(packet), 1, 89, name, b"\xe0\0\0\5")
        frames.append(bytes(12) + b"\x08\0" + ip + packet)
    return pcap(*frames)
