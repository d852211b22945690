"""The next hops that BGP and static routes name, from what zebra and BIRD print."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address

from sidestep.core.fib.index import Block

NextHops = dict[str, tuple[str, ...]]

_ZEBRA_ROUTE = re.compile(r"^[BS]>. (\S+/\d+) (.*(?:\n .*)*)", re.MULTILINE)
_ZEBRA_ENTRY = re.compile(
    r'^Routing entry for (\S+)\n  Known via "(?:bgp|static)".*, best\n(.*(?:\n .*)*)', re.MULTILINE
)
_ZEBRA_NEXT_HOP = re.compile(r" ([\da-f.:]+) \(recursive\)")
_ZEBRA_COUNTERS = re.compile(r"^(?:bgp|static) .*?(\d+/\d+ +\d+/\d+)", re.MULTILINE)
_BIRD_ROUTE = re.compile(r"^(\S+/\d+) +unicast \[(\S+) .*((?:\n\t.*)*)", re.MULTILINE)
_BIRD_NEXT_HOP = re.compile(r"\t(?:BGP\.|bgp_)next_hop: (\S+)")
_BIRD_STATIC = re.compile(r"^(\S+/\d+)\trecursive (\S+)", re.MULTILINE)
_BIRD_COUNTERS = re.compile(r"Export (?:updates|withdraws):.*")


@lru_cache(maxsize=1024)
def _addresses(*texts: str) -> tuple[str, ...]:
    return tuple(sorted({str(ip_address(text)) for text in texts}))


def _named(found: Iterable[tuple[str, list[str]]]) -> NextHops:
    return {prefix: _addresses(*texts) for prefix, texts in found if texts}


def zebra_command(block: Block) -> str:
    ip = "ipv6" if ":" in block.prefix else "ip"
    return f"show {ip} route {block.prefix}{' longer-prefixes' * block.longer}"


def zebra_next_hops(text: str) -> NextHops:
    routes = _ZEBRA_ENTRY.findall(text) or _ZEBRA_ROUTE.findall(text)
    return _named((prefix, _ZEBRA_NEXT_HOP.findall(rest)) for prefix, rest in routes)


def zebra_sign(client_summary: str) -> str:
    return " ".join(_ZEBRA_COUNTERS.findall(client_summary))


def bird_command(block: Block) -> str:
    return f"show route {'where net ~ ' * block.longer}{block.prefix} primary all"


def bird_next_hops(text: str) -> tuple[NextHops, dict[str, str]]:
    """Those of BGP's routes; and the protocol of each static route, which does not print them."""
    routes = _BIRD_ROUTE.findall(text)
    static = {
        p: name for p, name, rest in routes if "Type: static" in rest or "source: static" in rest
    }
    return _named((prefix, _BIRD_NEXT_HOP.findall(rest)) for prefix, _, rest in routes), static


def bird_static_next_hops(text: str) -> NextHops:
    return _named((prefix, [address]) for prefix, address in _BIRD_STATIC.findall(text))


def bird_sign(protocols: str) -> str:
    return " ".join(_BIRD_COUNTERS.findall(protocols))
