"""What the rules that name links cost a routed packet, by the number of neighbors. Needs root.

python -m tests.benchmarks.link_rules

A socket with no peer has its route looked up for each packet, as a forwarded packet has.
"""

import socket
import time

from sidestep.core.fib.layout import FIRST_LINK_TABLE, LINKS_PRIORITY
from sidestep.daemon.tools.lab import Lab, from_links

PACKETS, TURNS = 50_000, 5


def nanoseconds(sender, address):
    began = time.process_time_ns()
    for _ in range(PACKETS):
        sender.sendto(b"", (address, 9))
    return (time.process_time_ns() - began) / PACKETS


def main():
    with Lab(from_links([("a", "b")], None)) as lab:
        address, present, times = lab.find_port("b", "a")[1].address(4), 0, {}
        with lab.namespace("a"):
            sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        for neighbors in 0, 4, 32, 128, 512:
            tables = range(FIRST_LINK_TABLE + present, FIRST_LINK_TABLE + neighbors)
            lines = (f"rule add priority {LINKS_PRIORITY} tun_id {n} lookup {n}\n" for n in tables)
            lab.run("a", "ip", "-batch", "-", input="".join(lines))
            present = neighbors
            times[neighbors] = min(nanoseconds(sender, address) for _ in range(TURNS))
            ratio = times[neighbors] / times[0]
            print(f"{neighbors} neighbors: {times[neighbors]:,.0f} ns a packet, {ratio:.2f} times")
        sender.close()


if __name__ == "__main__":
    main()
