"""Reads the operator's firewalls, by the operator's own tools.

A router's image need not have those tools. So the kernel is first asked whether there is anything
to read beyond what Docker puts into every container: rules for its name server's address.
"""

from __future__ import annotations

import ctypes
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from struct import Struct, pack
from typing import NamedTuple

from sidestep.core.policy.ruleset import Chain
from sidestep.daemon.kernel import nftables as nft
from sidestep.daemon.kernel.netlink import Netlink, attributes
from sidestep.daemon.kernel.policy import iptables_save, nft_json

_DOCKER_DNS = socket.inet_aton("127.0.0.11")
_OWN_TABLE = nft.INET, f"{nft.OWN_TABLE}\0".encode()
_UNREADABLE = (OSError, subprocess.SubprocessError, ValueError, LookupError, TypeError)
_TOOL_SECONDS = 30

# The layouts are those of linux/netfilter_ipv4/ip_tables.h and its IPv6 twin.
_GET_INFO, _GET_ENTRIES = 64, 65
_INFO, _ENTRIES = Struct("32s44xII"), Struct("32sI0Q")
_ENTRY = {4: Struct("84s4xHH4x0Q16x"), 6: Struct("133s0I4xHH4x0Q16x")}
"""An entry's addresses and devices, and the offsets of its target and its end, less counters."""
_TARGET = Struct("=2x30si")
_DROP, _NOT_ADDRESSES = -1, 0x18
_libc = ctypes.CDLL(None, use_errno=True)


class Firewalls(NamedTuple):
    chains: list[Chain]
    unread: list[str]


class _LegacyEntry(NamedTuple):
    family: int
    header: bytes
    matches: bytes
    target: bytes


def fingerprint() -> object:
    """It changes when any rule does, and is cheap enough to be taken each second."""
    generation = None
    with suppress(OSError), Netlink(nft.NETLINK_NETFILTER) as netlink:
        reply = netlink.get(nft.GET_GENERATION, nft.header(nft.ANY_FAMILY))
        generation = reply and attributes(reply.body, nft.HEADER_SIZE)[nft.GENERATION_ID]
    return generation, list(_legacy_entries())


def read_firewalls() -> Firewalls:
    found = Firewalls([], [])
    families = {entry.family for entry in _legacy_entries() if _may_act(entry)}
    tools = ["nft"] * _has_nftables_rules()
    for tool in tools + [f"ip{'6' * (family == 6)}tables-legacy" for family in sorted(families)]:
        try:
            found.chains.extend(_nftables() if tool == "nft" else _iptables(tool))
        except FileNotFoundError:
            found.unread.append(f"a firewall that cannot be read without `{tool}`")
        except _UNREADABLE:
            found.unread.append(f"a firewall that `{tool}` cannot list")
    return found


def _nftables() -> list[Chain]:
    """nft does not print the options of iptables' extensions, so iptables lists its own tables."""
    listing = _run("nft", "--json", "--terse", "--numeric-protocol", "list", "ruleset")
    chains = nft_json.parse(listing)
    for family in ("ip", "ip6"):
        with suppress(*_UNREADABLE):
            listed = _iptables(f"{family}tables-nft")
            tables = {f"{family} {chain.table.split()[-1]}" for chain in listed}
            names = {chain.name for chain in listed}
            if all(chain.name in names for chain in chains if chain.table in tables):
                chains = [chain for chain in chains if chain.table not in tables] + listed
    return chains


def _iptables(command: str) -> list[Chain]:
    return iptables_save.parse(_run(f"{command}-save"), command)


def _run(tool: str, *arguments: str) -> str:
    path = shutil.which(tool) or shutil.which(tool, path="/usr/sbin:/sbin") or tool
    return subprocess.run(
        [path, *arguments],
        capture_output=True,
        check=True,
        errors="replace",
        timeout=_TOOL_SECONDS,
    ).stdout


def _has_nftables_rules() -> bool:
    def others(request: int) -> Iterator[dict[int, bytes]]:
        with Netlink(nft.NETLINK_NETFILTER) as netlink:
            for message in netlink.stream(request, nft.header(nft.ANY_FAMILY)):
                found = attributes(message.body, nft.HEADER_SIZE)
                if (message.body[0], found[nft.TABLE]) != _OWN_TABLE:
                    yield found

    try:
        policies = [chain.get(nft.CHAIN_POLICY) for chain in others(nft.GET_CHAIN)]
    except PermissionError:
        raise
    except OSError:  # The kernel has no nftables.
        return False
    for_docker = nft.fields(None, nft.EQUAL, nft.fields(_DOCKER_DNS))  # As a comparison is listed.
    rules = (rule.get(nft.RULE_EXPRESSIONS, b"") for rule in others(nft.GET_RULE))
    return pack("!i", nft.DROP) in policies or any(for_docker not in r for r in rules)


def _may_act(entry: _LegacyEntry) -> bool:
    """Whether it is more than a chain's name, an end that drops nothing, or a rule of Docker's."""
    name, verdict = _TARGET.unpack_from(entry.target.ljust(_TARGET.size))
    if entry.family == 4 and not entry.header[-1] & _NOT_ADDRESSES:  # noqa: SIM102
        if _DOCKER_DNS in (entry.header[:4], entry.header[4:8]):
            return False
    return bool(not name.startswith(b"ERROR\0") and (name[0] or verdict == _DROP))


def _legacy_entries() -> Iterator[_LegacyEntry]:
    for family, head in _ENTRY.items():
        names = []
        with suppress(FileNotFoundError, PermissionError):
            listing = Path(f"/proc/thread-self/net/ip{'6' * (family == 6)}_tables_names")
            names = listing.read_bytes().split()
        for name in names:
            _, count, size = _INFO.unpack(_ask(family, _GET_INFO, name, _INFO.size))
            data = _ask(family, _GET_ENTRIES, _ENTRIES.pack(name, size), _ENTRIES.size + size)
            start = _ENTRIES.size
            for _ in range(count):
                header, target, end = head.unpack_from(data, start)
                entry, start = data[start : start + end], start + end
                yield _LegacyEntry(family, header, entry[head.size : target], entry[target:])


def _ask(family: int, option: int, request: bytes, size: int) -> bytes:
    """Python's `getsockopt` cannot pass a request in."""
    buffer, length = ctypes.create_string_buffer(request, size), ctypes.c_uint(size)
    level = socket.IPPROTO_IP if family == 4 else socket.IPPROTO_IPV6
    with socket.socket(socket.AF_INET if family == 4 else socket.AF_INET6) as sock:
        if _libc.getsockopt(sock.fileno(), level, option, buffer, ctypes.byref(length)):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return buffer.raw
