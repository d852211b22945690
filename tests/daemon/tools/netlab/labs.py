"""netlab topologies, and the real `netlab` to run on them."""

import os
import subprocess

from sidestep.daemon.sources.netlab import find_netlab

TRIANGLE = """
provider: clab
defaults.device: frr
module: [ ospf ]
ospf.timers: { hello: 1, dead: 4 }
nodes: { r1: , r2: , r3: , left: { device: linux }, right: { device: linux } }
links: [ r1-r2, r2-r3, { r1: , r3: , ospf.cost: 7 }, left-r1, right-r2 ]
"""


def home(folder):
    """netlab keeps files in the home folder, and looks for plugins there."""
    return os.environ | {"HOME": str(folder)}


def netlab(folder, topology, *arguments):
    (folder / "topology.yml").write_text(topology)
    options = {"capture_output": True, "text": True, "cwd": folder, "env": home(folder)}
    return subprocess.run([find_netlab(), *arguments], check=False, **options)
