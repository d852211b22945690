"""A small, sound file of each format."""

import json

from sidestep.core.model import Database
from sidestep.daemon.formats.lsdb_json import to_json
from tests.daemon.formats import packets as p

LINKS = [("1", "2", 10), ("2", "3", 20), ("2", "3", 20), ("3", "1", 5, 7)]
TRIANGLE = Database.from_links(LINKS)

CSV = "1,2,10\n2,3,20\n2,3,20\n3,1,5,7\n"
GML = """Creator "someone"
graph [
  multigraph 1
  node [ id 0 label "1" graphics [ x 1.5 ] ]
  node [ id 1 label "2" ]  # a comment
  node [ id 2 label "3" ]
  edge [ source 0 target 1 weight 10 ]
  edge [ source 1 target 2 weight 20.0 ]
  edge [ source 1 target 2 weight 20 ]
  edge [ source 2 target 0 metric 5 reverse_metric 7 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="edge" attr.name="cost"><default>20</default></key>
  <graph edgedefault="undirected">
    <node id="1"/><node id="2"/><node id="3"/>
    <edge source="1" target="2"><data key="d0">10</data></edge>
    <edge source="2" target="3"/><edge source="2" target="3"/>
    <edge source="3" target="1" directed="true"><data key="d0">5</data></edge>
    <edge source="1" target="3" directed="true"><data key="d0">7</data></edge>
  </graph>
</graphml>
"""
NODE_LINK = json.dumps(
    {
        "nodes": [{"id": 1}, {"id": 2}, {"id": 3}],
        "links": [
            {"source": 1, "target": 2, "weight": 10},
            {"source": 2, "target": 3, "weight": 20},
            [2, 3, 20],
            [3, 1, 5, 7],
        ],
    },
    indent=1,
)
LSDB = json.dumps(to_json(TRIANGLE), indent=1)
TRIANGLES = {"csv": CSV, "gml": GML, "graphml": GRAPHML, "node-link": NODE_LINK, "lsdb": LSDB}

ROCKETFUEL = """San+Jose,+CA41 Tacoma,+WA32 2.5
Tacoma,+WA32 San+Jose,+CA41 2.5
Tacoma,+WA32 London40 7
London40 Tacoma,+WA32 7
"""
CONTAINERLAB = """name: two
topology:
  nodes:
    r1: {kind: linux}
    no:
  links:
    - endpoints: ["r1:eth1", "no:eth1"]
    - endpoints: ["r1:eth2", "host:r1"]
    - type: veth
      endpoints: [{node: r1, interface: eth3}, {node: no, interface: eth3}]
"""
REPETITA = """NODES 3
label x y
3 0.0 0.0
1 1.0 0.0
2 1.0 1.0

EDGES 8
label src dest weight bw delay
e0 1 2 10 1000 1
e1 2 1 10 1000 1
e2 2 0 20 1000 1
e3 0 2 20 1000 1
e4 2 0 20 1000 1
e5 0 2 20 1000 1
e6 0 1 5 1000 1
e7 1 0 7 1000 1
"""
REPETITA_DEMANDS = "DEMANDS 2\nlabel src dest bw\nd0 0 1 30\nd1 1 2 4\n"
SNDLIB = """?SNDlib native format; type: network; version: 1.0
# network triangle
META (
  unit = MBITPERSEC
)
NODES (
  ams ( 4.9 52.4 )
  ber ( 13.4 52.5 )
  cph
)
LINKS (
  L1 ( ams ber ) 0.00 0.00 10.00 0.00 ( 100.00 5.00 400.00 9.00 )
  L2 ( ber cph ) 0.00 0.00 20.00 0.00 ( )  # planned
)
DEMANDS (
  D1 ( ams cph ) 1 7.50 UNLIMITED
  D2 ( cph ber ) 1 2.00 4
)
ADMISSIBLE_PATHS (
  D1 (
    P0 ( L1 L2 )
  )
)
"""
SNDLIB_XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="ams"><coordinates><x>4.9</x><y>52.4</y></coordinates></node>
   <node id="ber"/><node id="cph"/>
  </nodes>
  <links>
   <link id="L1"><source>ams</source><target>ber</target><routingCost>10.0</routingCost>
    <preInstalledModule><capacity>100.0</capacity><cost>5.0</cost></preInstalledModule></link>
   <link id="L2"><source>ber</source><target>cph</target><routingCost>20.0</routingCost></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>ams</source><target>cph</target><demandValue> 7.5 </demandValue></demand>
  <demand id="D2"><source>cph</source><target>ber</target><demandValue>2</demandValue></demand>
 </demands>
</network>
"""
NETLAB = """defaults.device: frr
module: [ ospf ]
nodes:
  pc: {device: linux}
  ams:
  ber: {ospf.area: 0}
  cph:
links:
  core:
  - ams-ber
  - {ber: , cph: , ospf.cost: 30}
  - {cph: {ospf: {cost: 40}}, ams.ospf.cost: 30}
  - [ ams, cph ]
  edge:
  - interfaces: [ ams, {node: pc} ]
"""
FRR_CONFIG = """interface eth1
 ip address 10.0.1.1/24
 ip ospf cost 30
 ipv6 ospf6 area 0
interface eth2
 ip address 10.0.2.1/24
 bandwidth 1000
 ip router isis core
 isis metric level-2 7
router ospf
 auto-cost reference-bandwidth 40000
 network 10.0.0.0/16 area 0
 passive-interface eth3
"""


def _state(name, instance):
    protocols = {"control-plane-protocols": {"control-plane-protocol": [{name: instance}]}}
    return json.dumps({"ietf-routing:routing": protocols}, indent=1)


def _yang_lsp(own, far):
    instances = {"instance": [{"id": 0, "metric": 10}]}
    prefix = {"ip-prefix": f"10.0.0.{own}", "prefix-len": 32}
    return {
        "lsp-id": f"{p.system(own)}.00-00",
        "attributes": {"lsp-flags": ["ietf-isis:lsp-overload-flag"] * (own == 2)},
        "dynamic-hostname": f"r{own}",
        "mt-entries": {"topology": [{"mt-id": 0}]},
        "extended-is-neighbor": {
            "neighbor": [{"neighbor-id": f"{p.system(far)}.00", "instances": instances}]
        },
        "ipv4-internal-reachability": {"prefixes": [prefix | {"default-metric": {"metric": 3}}]},
    }


def _yang_ospf(version, area_lsas, as_lsas):
    def scope(name, lsas):
        entries = [
            {
                f"ospfv{version}": {
                    "header": {
                        "type": f"ospfv{version}-{kind}-lsa",
                        "lsa-id": identity,
                        "adv-router": p.router_id(router),
                        "lsa-options": {"lsa-options": ["v2-e-bit"]},
                    },
                    "body": body,
                }
            }
            for kind, identity, router, body in lsas
        ]
        return {f"{name}-scope-lsa-type": [{f"{name}-scope-lsas": {f"{name}-scope-lsa": entries}}]}

    areas = {"area": [{"area-id": "0.0.0.0", "database": scope("area", area_lsas)}]}
    instance = {"router-id": "10.0.0.1", "areas": areas, "database": scope("as", as_lsas)}
    return _state("ietf-ospf:ospf", instance)


def _metric(metric, **more):
    return {"topologies": {"topology": [{"mt-id": 0, "metric": metric} | more]}}


def _v2_router(own):
    link = {"type": "transit-network-link", "link-id": "10.1.0.1", "link-data": f"10.1.0.{own}"}
    return "router", p.router_id(own), own, {"router": {"links": {"link": [link | _metric(10)]}}}


def _v3_router(own):
    link = {
        "type": "transit-network-link",
        "metric": 10,
        "interface-id": own,
        "neighbor-interface-id": 1,
        "neighbor-router-id": "10.0.0.1",
    }
    options = {"lsa-options": ["v6-bit", "e-bit", "r-bit"]}
    return "router", 0, own, {"router": {"lsa-options": options, "links": {"link": [link]}}}


_MASK = {"network-mask": "255.255.255.0"}
_ATTACHED = {"attached-routers": {"attached-router": ["10.0.0.1", "10.0.0.2"]}}
_ON_LAN = {
    "referenced-ls-type": "ospfv3-network-lsa",
    "referenced-link-state-id": 1,
    "referenced-adv-router": "10.0.0.1",
    "prefixes": {"prefix": [{"prefix": "2001:db8:1::/64", "metric": 0}]},
}
_BOUNDARY = {"destination-router-id": "10.0.0.9", "metric": 5}
YANG_ISIS = _state(
    "ietf-isis:isis",
    {"database": {"levels": [{"level": 2, "lsp": [_yang_lsp(1, 2), _yang_lsp(2, 1)]}]}},
)
YANG_OSPFV2 = _yang_ospf(
    2,
    [
        _v2_router(1),
        _v2_router(2),
        ("network", "10.1.0.1", 1, {"network": _MASK | _ATTACHED}),
        ("network-summary", "10.2.0.0", 2, {"summary": _MASK | _metric(7)}),
        ("asbr-summary", "10.0.0.9", 2, {"summary": _MASK | _metric(5)}),
    ],
    [("as-external", "10.9.0.0", 9, {"external": _MASK | _metric(20, flags="E")})],
)
YANG_OSPFV3 = _yang_ospf(
    3,
    [
        _v3_router(1),
        _v3_router(2),
        ("network", 1, 1, {"network": _ATTACHED}),
        ("intra-area-prefix", 1, 1, {"intra-area-prefix": _ON_LAN}),
        (
            "inter-area-prefix",
            1,
            2,
            {"inter-area-prefix": {"prefix": "2001:db8:2::/64", "metric": 7}},
        ),
        ("inter-area-router", 1, 2, {"inter-area-router": _BOUNDARY}),
    ],
    [("as-external", 1, 9, {"as-external": {"prefix": "::/0", "metric": 20}})],
)


def captures():
    lsas = [p.router_lsa(1, [2], ["10.5.0.0"]), p.router_lsa(2, [1]), p.external_lsa("10.9.0.0")]
    isis = [p.isis_hello(1, 2), p.isis_hello(2, 1), p.csnp({1: 1, 2: 1})]
    isis += [p.lsp(1, [2], ["10.0.0.1/32"]), p.lsp(2, [1])]
    ospf = [p.ospf_hello(1, 2), p.ospf_hello(2, 1), *p.exchange(*lsas), p.update(*lsas)]
    return [p.pcap(*isis), p.pcapng(*ospf), p.pcap(p.ethernet(p.v3_packet(p.v3_lsas())))]
