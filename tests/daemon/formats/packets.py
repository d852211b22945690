"""IGP packets for tests, built by scapy so that they owe nothing to the code that reads them."""

import struct

from scapy.contrib import isis, ospf
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import LLC, Dot3, Ether


def system(number):
    return f"0000.0000.{number:04x}"


def mac(number):
    return f"02:00:00:00:00:{number % 256:02x}"


def isis_frame(pdu, sender=1):
    link = Dot3(src=mac(sender), dst="09:00:2b:00:00:05") / LLC(dsap=0xFE, ssap=0xFE, ctrl=3)
    return bytes(link / bytes(isis.ISIS_CommonHdr() / pdu))


def lsp(number, neighbors=(), prefixes=(), *, fragment=0, sequence=1, tlvs=(), **fields):
    """Neighbors and prefixes have a metric of 10, unless they are pairs."""
    tlvs = list(tlvs)
    if neighbors:
        pairs = (each if isinstance(each, tuple) else (each, 10) for each in neighbors)
        entries = [
            isis.ISIS_ExtendedIsNeighbourEntry(neighbourid=f"{system(far)}.00", metric=metric)
            for far, metric in pairs
        ]
        tlvs.append(isis.ISIS_ExtendedIsReachabilityTlv(neighbours=entries))
    for start in range(0, len(prefixes), 25):
        entries = [isis.ISIS_ExtendedIpPrefix(pfx=p, metric=10) for p in prefixes[start:][:25]]
        tlvs.append(isis.ISIS_ExtendedIpReachabilityTlv(pfxs=entries))
    identity = f"{system(number)}.00-{fragment:02x}"
    return isis_frame(isis.ISIS_L2_LSP(lspid=identity, seqnum=sequence, tlvs=tlvs, **fields))


def csnp(listed, sender=2, **fields):
    """`listed` has a sequence number for each router."""
    entries = [
        isis.ISIS_LspEntry(lspid=f"{system(number)}.00-00", seqnum=sequence, lifetime=1000)
        for number, sequence in listed.items()
    ]
    tlvs = [isis.ISIS_LspEntryTlv(entries=entries)]
    return isis_frame(
        isis.ISIS_L2_CSNP(sourceid=f"{system(sender)}.00", tlvs=tlvs, **fields), sender
    )


def isis_hello(number, neighbor):
    tlvs = [
        isis.ISIS_AreaTlv(areas=[isis.ISIS_AreaEntry(areaid="49.0001")]),
        isis.ISIS_P2PAdjacencyStateTlv(
            len=15,
            state=0,
            extlocalcircuitid=1,
            neighboursystemid=system(neighbor),
            neighbourextlocalcircuitid=1,
        ),
        isis.ISIS_IpInterfaceAddressTlv(addresses=[f"192.0.{number + 7}.1", f"10.1.0.{number}"]),
        isis.ISIS_Ipv6InterfaceAddressTlv(addresses=[f"fe80::{number}"]),
    ]
    hello = isis.ISIS_P2P_Hello(circuittype=2, sourceid=system(number), tlvs=tlvs)
    return isis_frame(hello, number)


def router_id(number):
    return f"10.0.{number // 256}.{number % 256}"


def router_lsa(number, neighbors=(), prefixes=(), *, metric=10, **fields):
    links = [
        ospf.OSPF_Link(type=1, id=router_id(far), data=f"10.1.0.{number % 256}", metric=metric)
        for far in neighbors
    ]
    links += [ospf.OSPF_Link(type=3, id=p, data="255.255.255.0", metric=1) for p in prefixes]
    own = router_id(number)
    return bytes(ospf.OSPF_Router_LSA(id=own, adrouter=own, options=2, linklist=links, **fields))


def external_lsa(network, number=1, **fields):
    return bytes(
        ospf.OSPF_External_LSA(id=network, adrouter=router_id(number), ebit=1, metric=20, **fields)
    )


def ospf_packet(kind, body, sender=1, **fields):
    header = ospf.OSPF_Hdr(type=kind, src=router_id(sender), len=24 + len(bytes(body)), **fields)
    return IP(src=f"10.1.0.{sender}", dst="224.0.0.5", proto=89) / bytes(header / bytes(body))


def ethernet(packet):
    return bytes(Ether(src=mac(1), dst="01:00:5e:00:00:05") / packet)


def update_body(lsas):
    return struct.pack("!I", len(lsas)) + b"".join(lsas)


def update(*lsas, **fields):
    return ethernet(ospf_packet(4, update_body(lsas), **fields))


def ospf_hello(number, neighbor):
    return ethernet(ospf_packet(1, ospf.OSPF_Hello(neighbors=[router_id(neighbor)]), number))


def exchange(*lsas):
    """Routers 1 and 2 describe their databases, and 2 lists these."""

    def description(sender, flags, listed=()):
        body = bytes(ospf.OSPF_DBDesc(dbdescr=flags, options=2))
        return ethernet(ospf_packet(2, body + b"".join(lsa[:20] for lsa in listed), sender))

    return [description(1, 7), description(2, 7), description(1, 0), description(2, 1, lsas)]


def v3_lsas():
    """Two routers, with every kind of prefix that OSPFv3 has outside a LAN."""
    one, two = router_id(1), router_id(2)

    def router(own, far):
        link = ospf.OSPFv3_Link(type=1, metric=10, intid=4, neighintid=4, neighbor=far)
        return ospf.OSPFv3_Router_LSA(adrouter=own, options=0x13, linklist=[link])

    items = [
        ospf.OSPFv3_Prefix_Item(prefix="2001:db8:1::/48", metric=3),
        ospf.OSPFv3_Prefix_Item(prefix="2001:db8:dead::/48", prefixoptions=1),
    ]
    lsas = [
        router(one, two),
        router(two, one),
        ospf.OSPFv3_Intra_Area_Prefix_LSA(
            adrouter=one, reflstype=0x2001, refadrouter=one, prefixlist=items
        ),
        ospf.OSPFv3_Inter_Area_Prefix_LSA(adrouter=two, prefix="2001:db8:2::/64", metric=7),
        ospf.OSPFv3_Inter_Area_Router_LSA(adrouter=two, router=router_id(9), metric=5),
        ospf.OSPFv3_AS_External_LSA(
            adrouter=router_id(9), prefix="::/0", metric=20, flags=6, fwaddr="2001:db8:1::9"
        ),
    ]
    return list(map(bytes, lsas))


def v3_packet(lsas):
    body = update_body(lsas)
    return IPv6(src="fe80::1", dst="ff02::5", nh=89) / ospf.OSPFv3_Hdr(type=4) / body


def pcap(*frames, link_type=1):
    """A frame is its bytes, or (seconds, bytes)."""
    parts = [struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)]
    seconds = 0
    for frame in frames:
        seconds, data = frame if isinstance(frame, tuple) else (seconds, frame)
        parts.append(struct.pack("<IIII", 1_700_000_000 + seconds, 0, len(data), len(data)) + data)
    return b"".join(parts)


def pcapng(*frames):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [
        block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack("<HHI", 1, 0, 65535)),
        *(block(6, struct.pack("<5I", 0, 0, 0, len(f), len(f)) + f) for f in frames),
        block(5, bytes(12)),
    ]
    return b"".join(blocks)
