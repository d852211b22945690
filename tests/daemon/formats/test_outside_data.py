"""Every outside file loads, or is refused for a true reason."""

import re

import pytest

from sidestep.core.errors import InputError
from sidestep.daemon import formats
from tests.support import shared

# The routers in each area, or the reason.
EXPECTED = {
    "areas/optima.json": "4 separate networks",
    "bird/mesh_2023-03-29.txt": [587],
    "containerlab/clab.schema.json": "no database or topology",
    "containerlab/frr01.clab.yml": [6],
    "frr-isis-text/*": "only part of a database",
    "frr-lfa/lfa_expected.json": "no database or topology",
    "frr-lfa/topologies.json": "no database or topology",
    "holo/isis-topo1-2-rt2.json": [2, 4],
    "holo/isis-topo2-1-rt1.json": [6],
    "holo/isis-topo2-4-rt3.json": [5, 3],
    "holo/ospf*": [4, 2],
    "pcap/ISIS_external_lsp.pcap": "routers list the level-1 LSP 3333.3333.3333.00-00",
    "pcap/ISIS_level2_adjacency.pcap": [2],
    "pcap/ISIS_p2p_adjacency.pcap": [2, 2],
    "pcap/OSPFv2_Capture_FINAL.pcapng": [3],
    "pcap/OSPFv3_*": [2],
    "pcap/isis_cap_tlv.pcap": "LSP of 0192.0168.0002.02, .* is missing",
    "pcap/isis_iid_tlv.pcap": [2, 2],
    "pcap/isis_multi_topology.pcap": "LSP of 0000.0000.0003.01 is missing",
    "pcap/isis_poi2.pcap": "has been purged",
    "pcap/ospf-sr2.pcapng": "OSPF packets with a wrong checksum",
    "rfc7811/abilene.json": [11],
    "rfc7811/example-*": [21],
    "rocketfuel/1221*": [108],
    "rocketfuel/1239*": [315],
    "rocketfuel/1755*": [87],
    "rocketfuel/3257*": [161],
    "rocketfuel/3967*": [79],
    "rocketfuel/6461*": [141],
}


@pytest.mark.parametrize("pattern", EXPECTED)
def test_outside_file(pattern):
    expected, paths = EXPECTED[pattern], list(shared("").glob(pattern))
    assert paths
    for path in paths:
        if isinstance(expected, str):
            with pytest.raises(InputError, match=re.compile(expected)):
                formats.load([path])
        else:
            areas = formats.load([path]).areas
            assert [sum(not node.pseudonode for node in area.nodes) for area in areas] == expected
