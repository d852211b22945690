"""What the daemon does not use, it does not load."""

import socket
import subprocess
import sys

import pytest

from sidestep.daemon.children import launch

SCRIPT = """
import sys
from sidestep.daemon.cli import run
run.load_libraries()
import sidestep.daemon.service.supervise, sidestep.daemon.sources.frr, sidestep.daemon.sources.bird
print(*sys.modules)
import rich.console, prometheus_client, hashlib
assert hashlib.sha256().hexdigest().startswith('e3b0c442')
"""


def test_the_daemon_loads_no_terminal_library_no_file_format_and_little_of_pyroute2():
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True)
    loaded = set(result.stdout.decode().split())
    assert {"structlog", "pyroute2.netlink.rtnl"} <= loaded
    assert "pyroute2.iproute" not in loaded
    unused = {"rich", "scapy", "ssl", "_hashlib", "sidestep.daemon.formats.registry", "msgspec"}
    assert loaded & unused == set()


@pytest.mark.parametrize("name", ["detector", "forwarder"])
def test_the_other_two_processes_need_only_the_standard_library(name):
    with socket.socket(socket.AF_UNIX) as channel:
        module, descriptor = f"sidestep.daemon.{name}.process", channel.fileno()
        command = [sys.executable, "-P", "-S", launch.__file__, module, str(descriptor)]
        result = subprocess.run(command, capture_output=True, text=True, pass_fds=[descriptor])
    assert "main() missing 1 required positional argument" in result.stderr
