"""What the daemon does not use, it does not load."""

import subprocess
import sys

import pytest

from sidestep.daemon.detector import launch

SCRIPT = """
import sys
from sidestep.daemon.cli import run
run.load_libraries()
import sidestep.daemon.service.supervise, sidestep.daemon.sources.frr, sidestep.daemon.sources.bird
print(*sys.modules)
import rich.console, prometheus_client
"""


def test_the_daemon_loads_no_terminal_library_no_file_format_and_little_of_pyroute2():
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True)
    loaded = set(result.stdout.decode().split())
    assert {"structlog", "pyroute2.netlink.rtnl"} <= loaded
    unused = {
        "rich",
        "scapy",
        "ssl",
        "pyroute2.iproute",
        "sidestep.daemon.formats.registry",
        "msgspec",
    }
    assert loaded & unused == set()


@pytest.mark.parametrize("name", ["detector", "forward"])
def test_the_other_two_processes_need_only_the_standard_library(name):
    module = f"sidestep.daemon.{name}.process"
    command = [sys.executable, "-P", "-S", launch.__file__, module]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "in main" in result.stderr and "not enough values to unpack" in result.stderr
