"""An emulated machine is slow, so all timers are too, and no test here measures anything."""

import json
import subprocess

from sidestep.daemon.tools.lab import Sidestep, ring
from tests.support import eventually

PATIENCE = 180
SLOW = "[detect]\ninterval_ms = 200\n"


def square():
    """The IGP keeps a silent link for two minutes, so only a repair can get round one sooner."""
    network = ring(4, "ospf", hello_seconds=2, dead_multiplier=60)
    return network.with_routers(sidestep=Sidestep(extra=SLOW))


def sh(script, *, check=True, cwd="/"):
    result = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, check=False, cwd=cwd
    )
    assert not (check and result.returncode), f"{script}\n{result.stdout}{result.stderr}"
    return result


def status_of(run):
    """`run` runs a command on a router."""
    result = run("sidestep show status --json", check=False)
    return json.loads(result.stdout) if result.stdout else {"state": result.stderr}


def wait_protected(run, island=4):
    seen = {}

    def protected():
        seen.update(now := status_of(run))
        whole = now["state"] == "ready" and now["island"] == island
        return whole and now["protected"] == now["prefixes"] > 0

    try:
        eventually(protected, "all is protected", PATIENCE)
    except AssertionError as error:
        error.add_note(str(seen))
        raise
    return seen


def wait_repaired(run, source, target):
    """The route is a tunnel, and pings get through."""
    eventually(
        lambda: "sidestep0" in run(f"ip route get {target}", check=False).stdout, "it is pinned", 60
    )
    ping = f"ping -c 3 -i 0.2 -W 5 -I {source} {target}"
    eventually(lambda: " 0% packet loss" in run(ping, check=False).stdout, "pings go round", 60)


def on(lab, name):
    return lambda script, check=True: lab.run(name, "sh", "-ec", script, check=check)
