"""containerlab testbeds: written from a network, extended with sidestep, and read for a lab."""

from sidestep.daemon.tools.containerlab.generate import write_lab
from sidestep.daemon.tools.containerlab.loader import load
from sidestep.daemon.tools.containerlab.topology import is_testbed

__all__ = ["is_testbed", "load", "write_lab"]
