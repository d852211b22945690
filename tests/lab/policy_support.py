"""A router with no IGP, in a nameless network namespace that the test's own thread enters."""

import asyncio
import ctypes
import subprocess
from contextlib import contextmanager
from pathlib import Path

from sidestep.daemon.kernel.devices import Devices

_CLONE_NEWNET = 0x40000000


def sh(script, input=None):
    done = subprocess.run(["sh", "-ec", script], input=input, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def interfaces():
    async def read():
        with Devices() as devices:
            return await devices.interfaces()

    return asyncio.run(read())


@contextmanager
def new_namespace():
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open() as home:
        assert libc.unshare(_CLONE_NEWNET) == 0
        try:
            sh("ip link set lo up")
            yield
        finally:
            assert libc.setns(home.fileno(), _CLONE_NEWNET) == 0


def two_links():
    """The IGP's links are eth1 and eth2; lan and wan lead elsewhere."""
    sh(
        """ip link add eth1 up group 5 type veth peer lan
        ip link add eth2 up group 5 type veth peer wan
        ip link add sidestep0 group 115 type vxlan gpe external dstport 4790
        ip address add 10.1.0.1/30 dev eth1; ip address add 10.2.0.1/30 dev eth2"""
    )
    return [link for name, link in interfaces().items() if name.startswith("eth")]


def nft(hook, rules, policy="accept", extra="", family="inet"):
    kind = "nat" if "masq" in rules or "snat" in rules else "filter"
    head = f"type {kind} hook {hook} priority 0; policy {policy}"
    body = "\n".join([head, *rules.split("|")])
    table = f"table {family} own {{\n{extra}\nchain base {{\n{body}\n}}\n}}"
    return f"nft -f - <<'END'\n{table}\nEND"


def iptables(command, rules):
    return "\n".join(f"{command} {rule}" for rule in rules.replace("|", "\n").splitlines())


def commands_in(fix):
    starts = ("nft ", "ip ", "iptables", "ip6tables", "sysctl ")
    return "\n".join(line for line in fix.splitlines() if line.startswith(starts))
