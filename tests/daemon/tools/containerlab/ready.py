"""The ready testbeds under config/. Run this module with `python -m` to rewrite them."""

from dataclasses import replace

from sidestep.daemon import formats
from sidestep.daemon.tools.containerlab.generate import generate
from sidestep.daemon.tools.lab import topologies
from sidestep.daemon.tools.lab.spec import Link
from tests.support import ROOT

TESTBEDS = ROOT / "config" / "containerlab"
CONTAINER = ROOT / "config" / "container"


def ospf_areas():
    """Three rings. Each outer one closes over a link of its own between two border routers."""
    rings = {
        "0.0.0.0": ["core1", "core2", "core3", "core4"],
        "0.0.0.1": ["core1", "west1", "west2", "core2"],
        "0.0.0.2": ["core3", "east1", "east2", "core4"],
    }
    links = [
        replace(Link.between(a, b), area=area)
        for area, ring in rings.items()
        for a, b in zip(ring, ring[1:] + ring[:1], strict=True)
    ]
    return topologies.from_links(links, "ospf")


def ready_testbeds():
    networks = {
        "ring": topologies.ring(6),
        "abilene": topologies.from_database(formats.load(["abilene"])),
        "areas": ospf_areas(),
    }
    return {name: generate(network, name, with_image=False) for name, network in networks.items()}


if __name__ == "__main__":
    for name, testbed in ready_testbeds().items():
        testbed.write(TESTBEDS / name, force=True)
