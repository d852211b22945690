"""A link-state database, rebuilt from the packets that routers flood.

    frames      link-layer framing and IP fragments, down to one IGP packet
    store       the newest instance of each LSP or LSA, its age, and what is known to be missing
    isis, ospf  hellos, database exchanges and flooding
    lsp, lsa    the bodies, as the records that every reader yields
    listener    all of it together, for a capture file and for live capture alike

scapy reads the capture files, dissects the hellos and does the checksums. It is not given a whole
update: it would stop at 100 items, read an MD5 digest as an LSA and let an unknown LSA swallow the
rest. The bodies are the hot path, and `struct` reads them many times as fast.
"""

from __future__ import annotations

import logging
from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def scapy(module: str) -> ModuleType:
    """One of scapy's modules, imported late and without the side effects that it has by default."""
    from scapy.config import conf

    # On a router, scapy's own copy of the routing table could take minutes to build.
    conf.route_autoload = conf.route6_autoload = False
    logging.getLogger("scapy").setLevel(logging.CRITICAL)
    return import_module(f"scapy.{module}")


class Malformed(Exception):
    """A packet that a router would discard. The message is a plural noun for counting them."""
