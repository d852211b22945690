"""containerlab testbeds: written from a network, extended with sidestep, and read for a lab."""

from sidestep.daemon.formats.topology.clab_file import is_testbed
from sidestep.daemon.tools.containerlab.loader import load

__all__ = ["is_testbed", "load"]
