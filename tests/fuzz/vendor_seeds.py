"""Files to start from for the readers of Cisco's, Juniper's and Arista's printouts."""

import random
from functools import partial

from tests.daemon.formats import vendor_text as v

_GRAPH = 3, [(1, 2, 10), (2, 1, 20), (2, 3, 5), (3, 2, 5)], {1: 7, 3: 9}


def _ospf(*platforms):
    lsas = list(v.lsas_of(_GRAPH, random.Random(0)))
    return [v.ospf(platform, lsas, v.router_id(1)).encode() for platform in platforms]


def _isis(*platforms):
    networks = [list(v.lsps_of(_GRAPH, random.Random(seed))) for seed in range(3)]
    networks.append(list(v.lsps_of(_GRAPH, random.Random(0), "one-long-shared-name-{}")))
    return [
        (v.isis(each, lsps, v.system_id(1), label_length=14) + v.hostnames(each, lsps)).encode()
        for each in platforms
        for lsps in networks
    ]


SEEDS = {
    "cisco-ospf": partial(_ospf, "IOS", "IOS XR", "NX-OS", "EOS"),
    "junos-ospf": partial(_ospf, "Junos"),
    "cisco-isis": partial(_isis, "IOS", "IOS XR"),
    "nxos-isis": partial(_isis, "NX-OS"),
    "junos-isis": partial(_isis, "Junos"),
    "eos-isis": partial(_isis, "EOS"),
}
