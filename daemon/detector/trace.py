"""Finds how far a failing tunnel gets, as traceroute does."""

from __future__ import annotations

import select
import socket
from contextlib import suppress

from sidestep.core.fib.paths import Path

_MOST_HOPS = 64
_SILENT_HOPS = 3
_WAIT_SECONDS = 0.3
_IP_RECVERR, _IPV6_RECVERR = 11, 25
_OFFENDER_AT = {socket.AF_INET: slice(20, 24), socket.AF_INET6: slice(24, 40)}
"""Where `sock_extended_err` is followed by the address of the router that complained."""


def trace(path: Path, port: int) -> tuple[str, ...]:
    """The routers at which the hop limit ran out, up to the first that is met twice."""
    v6 = ":" in path.destination
    domain = socket.AF_INET6 if v6 else socket.AF_INET
    level = socket.IPPROTO_IPV6 if v6 else socket.IPPROTO_IP
    hops: list[str] = []
    with suppress(OSError), socket.socket(domain, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(level, _IPV6_RECVERR if v6 else _IP_RECVERR, 1)
        sock.bind((path.source, 0))
        for limit in range(1, _MOST_HOPS):
            sock.setsockopt(level, socket.IPV6_UNICAST_HOPS if v6 else socket.IP_TTL, limit)
            sock.sendto(b"", (path.destination, port))
            if select.select([sock], (), (), _WAIT_SECONDS)[0]:
                error = sock.recvmsg(0, 512, socket.MSG_ERRQUEUE | socket.MSG_DONTWAIT)[1][0][2]
                if (hop := socket.inet_ntop(domain, error[_OFFENDER_AT[domain]])) in hops:
                    break
                hops.append(hop)
            elif limit - len(hops) >= _SILENT_HOPS:
                break
    return tuple(hops)
