"""One forwarder beside a bare Python loop between the same TUN device and socket. Needs root.

    python -m tests.benchmarks.forwarder [speed | overload]... [--seconds 3]

`speed` gives packets a second under a flood, and the delay of packets that come one at a time.
`overload` sends a real router's forwarder twice its limit, and cuts another link meanwhile.
"""

import os
import socket
import statistics
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import click

from sidestep.core.config import BacktrackConfig
from sidestep.core.fib.layout import FORWARDER_DEVICE, FORWARDER_PORT
from sidestep.core.forwarder.header import Header, router_number
from sidestep.daemon.children import launch
from sidestep.daemon.children.channel import Channel
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.kernel.tun import open_tun
from sidestep.daemon.tools.lab import Lab, from_links
from sidestep.daemon.tools.lab.meter import _SO_TIMESTAMPNS
from tests.benchmarks.load import load_average
from tests.core.forwarder.mesh import area_of, blue, order_for
from tests.lab.daemon_support import forwarder_pids, status

BARE = """
import os, socket, sys
tun, address = int(sys.argv[1]), (sys.argv[2], int(sys.argv[3]))
os.set_blocking(tun, True)
os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
sock = socket.socket(type=socket.SOCK_DGRAM)
while True:
    sock.sendto(os.read(tun, 65535), address)
"""
FLOOD = """
import socket, sys, time
address, rate, seconds = (sys.argv[1], 9), float(sys.argv[2]), float(sys.argv[3])
sock, began, sent = socket.socket(type=socket.SOCK_DGRAM), time.monotonic(), 0
sock.setsockopt(socket.SOL_UDP, 103, 64)  # UDP_SEGMENT, so that the sender outruns any copier
while (spent := time.monotonic() - began) < seconds:
    sock.sendto(bytes(50 * 64), address)
    sent += 50
    if sent > spent * rate:
        time.sleep(sent / rate - spent)
"""


def spawn(stack, *words, keep=(), core=None):
    process = subprocess.Popen([sys.executable, *map(str, words)], pass_fds=keep)
    stack.callback(process.wait)
    stack.callback(process.kill)
    if core is not None:
        os.sched_setaffinity(process.pid, [sorted(os.sched_getaffinity(0))[core]])
    return process


@contextmanager
def copier(lab, tun, sink, bare):
    """On router 1. The sink stands for the forwarder of router 2, and gives it a hello a second."""
    near, far = (lab.find_port(*ends)[1].address() for ends in ("12", "21"))
    with ExitStack() as stack, lab.namespace("1"):
        if bare:
            spawn(stack, "-c", BARE, tun, far, FORWARDER_PORT, keep=[tun], core=0)
        else:
            os.set_blocking(tun, False)
            ours, theirs = map(stack.enter_context, socket.socketpair())
            words = "-P", launch.__file__, "sidestep.daemon.forwarder.process", theirs.fileno(), tun
            spawn(stack, *words, keep=[theirs.fileno(), tun], core=0)
            order = order_for(area_of([(1, 2), (2, 3)]), "1", lambda _: far, 10**7)
            (island,), index = order.islands, socket.if_nametoindex("eth1")
            island = island._replace(neighbors=(island.neighbors[0]._replace(ifindex=index),))
            (channel := Channel(ours)).send(order._replace(islands=(island,)))
            channel.flush()
        time.sleep(1)
        yield lambda: sink.sendto(Header((router_number(blue(2)),)).pack(), (near, FORWARDER_PORT))


def drain(sock):
    with suppress(BlockingIOError):
        while True:
            sock.recv(1, socket.MSG_DONTWAIT)


def delay_of(sink, greet):
    """In microseconds, from the call that sends a packet to its arrival in the next kernel."""
    delays = []
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(500):
            greet()
            time.sleep(0.002)
            drain(sink)
            began = time.time_ns()
            sender.sendto(bytes(64), (blue(3), 9))
            while len((reply := sink.recvmsg(999, 64))[0]) < 64:
                pass
            seconds, nanoseconds = struct.unpack("ll", reply[1][0][2])
            delays.append((seconds * 10**9 + nanoseconds - began) / 1000)
    return statistics.median(delays)


def sent_by(lab):
    with lab.namespace("1"), open("/proc/thread-self/net/dev") as devices:  # noqa: PTH123
        return next(int(line.split()[10]) for line in devices if "eth1" in line)


def rate_of(lab, greet, seconds):
    with ExitStack() as stack:
        spawn(stack, "-c", FLOOD, blue(3), 10**8, seconds + 1, core=-1)
        time.sleep(0.5)
        before, began = sent_by(lab), time.monotonic()
        for _ in range(seconds):
            greet()
            time.sleep(1)
        return (sent_by(lab) - before) / (time.monotonic() - began)


def speed(seconds):
    network = from_links([("1", "2")], None).with_routers(sidestep=None)
    with Lab(network) as lab, ExitStack() as stack:
        with lab.namespace("1"):
            stack.callback(os.close, tun := open_tun(FORWARDER_DEVICE))
        with lab.namespace("2"):
            sink = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        sink.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
        sink.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        sink.bind(("", FORWARDER_PORT))
        lab.run("1", "ip", "link", "set", FORWARDER_DEVICE, "up")
        lab.run("1", "ip", "route", "add", "198.18.0.0/15", "dev", FORWARDER_DEVICE)
        figures = {False: [], True: []}
        for bare in (True, False) * 3:
            with copier(lab, tun, sink, bare) as greet:
                figures[bare].append((delay_of(sink, greet), rate_of(lab, greet, seconds)))
            time.sleep(0.1)
    bare, ours = ([*map(statistics.median, zip(*figures[k], strict=True))] for k in (True, False))
    rows = [
        ["Packets a second", round(bare[1]), round(ours[1]), f"{ours[1] / bare[1]:.2f}"],
        ["Delay, microseconds", round(bare[0]), round(ours[0]), f"{ours[0] / bare[0]:.2f}"],
    ]
    print_table(["Median of three", "Bare loop>", "Forwarder>", "Ratio>"], rows)


def kilobytes(pid):
    with open(f"/proc/{pid}/statm") as file:  # noqa: PTH123
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024


def pin_delays(lab, interfaces):
    """From the start of each cut at the far end until the pin is in, in milliseconds."""
    delays = []
    for interface in interfaces:
        began = time.time()
        lab.cut("e", interface)
        time.sleep(0.3)
        delays.append(1000 * (lab.ask("a", "events")["failures"][-1]["pinned"] - began))
    return delays


def overload(seconds):
    """The IGP is stalled, so that the plans stay and the flood goes on reaching the forwarder."""
    links = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), *[("a", "e")] * 14]
    with Lab(from_links(links, "ospf", dead_multiplier=120)) as lab, ExitStack() as stack:
        lab.wait_ready()
        trees = lab.ask("a", "trees")["areas"][0]["routers"]
        own = lab.network.by_name["b"].router_id
        address = next(r[f"{c}_address"] for r in trees for c in ("blue", "red") if r[c] == [own])
        for name in lab.network.by_name:
            lab.stall_igp(name)
        lab.cut("a", "b")
        (pid,), limit = forwarder_pids(lab, "a"), BacktrackConfig().rate
        spare = [port.interface for _, port in lab.network.attachments["e"]]
        for name in lab.network.by_name:  # On the sender's core, they would hold it to their pace.
            os.sched_setaffinity(*forwarder_pids(lab, name), [min(os.sched_getaffinity(0))])
        quiet = pin_delays(lab, spare[:7])
        with lab.namespace("a"):
            flood = spawn(stack, "-c", FLOOD, address, 2 * limit, seconds + 4, core=-1)
        time.sleep(1)
        memory, flooded = [kilobytes(pid)], pin_delays(lab, spare[7:])
        flood.wait()
        memory.append(kilobytes(pid))
        time.sleep(1.5)
        packets = status(lab, "a")["backtracking"]["packets"]
    rows = [
        ["Pin, median ms", f"{statistics.median(quiet):.1f}", f"{statistics.median(flooded):.1f}"],
        ["Memory at the flood's start and end, kB", "", f"{memory[0]:,} and {memory[1]:,}"],
        ["Forwarded a second", "", round(packets["forwarded"] / (seconds + 4))],
        ["Dropped and counted a second", "", round(packets["rate_limit"] / (seconds + 4))],
    ]
    print_table(["", "At rest>", f"At {2 * limit:,} packets a second>"], rows)


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["speed", "overload"]))
@click.option("--seconds", type=click.IntRange(1), default=3, show_default=True)
def main(parts, seconds):
    for part in parts or ("speed", "overload"):
        {"speed": speed, "overload": overload}[part](seconds)
    click.echo(load_average())


if __name__ == "__main__":
    main()
