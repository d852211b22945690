"""Reads the tables of iptables-legacy. Their layout is in linux/netfilter_ipv4/ip_tables.h."""

from __future__ import annotations

import ctypes
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from struct import Struct, unpack_from
from typing import NamedTuple

from sidestep.core.policy.packets import NAME_SIZE
from sidestep.core.policy.ruleset import (
    Action,
    BaseChain,
    Field,
    Hook,
    Jump,
    Opaque,
    Rule,
    Source,
    Table,
    Test,
    Verdict,
    within,
)
from sidestep.core.policy.treatment import MOST_RULES, TooLargeError
from sidestep.daemon.kernel import nftables as nft
from sidestep.daemon.kernel.nftables_compat import match_tests, target_actions

_GET_INFO, _GET_ENTRIES = 64, 65
_INFO = Struct("32sI5I5III")
_ENTRIES = Struct("32sI0Q")
_EXTENSION = Struct("=H29sB")
_COUNTERS_SIZE = 16
_VERDICTS = {-1: Verdict.DROP, -2: Verdict.ACCEPT, -5: Verdict.RETURN}
_NOT_IN, _NOT_OUT, _NOT_SOURCE, _NOT_DESTINATION, _NOT_PROTOCOL = 0x1, 0x2, 0x8, 0x10, 0x40
_libc = ctypes.CDLL(None, use_errno=True)


class _Layout(NamedTuple):
    command: str
    listing: str
    entry: Struct
    """Addresses, their masks, devices, their masks, protocol, flags, inversions, two offsets."""
    source_offset: int
    goto: int
    other_flags: int


_LAYOUTS = {
    4: _Layout("iptables-legacy", "ip", Struct("4s" * 4 + "16s" * 4 + "HBB4xHH4x0Q16x"), 12, 2, 1),
    6: _Layout("ip6tables-legacy", "ip6", Struct("16s" * 8 + "HxBB0I4xHH4x0Q16x"), 8, 4, 2),
}


class RawTable(NamedTuple):
    """With its counters zeroed, so that it is equal while its rules are."""

    family: int
    name: str
    starts: dict[int, Hook]
    entries: dict[int, bytes]
    """By offset."""


def read_raw_tables() -> list[RawTable]:
    tables = []
    for family, layout in _LAYOUTS.items():
        try:
            names = Path(f"/proc/thread-self/net/{layout.listing}_tables_names").read_text()
        except (FileNotFoundError, PermissionError):
            continue
        tables += [_raw_table(family, name) for name in names.split()]
    return tables


def _ask(family: int, option: int, request: bytes, size: int) -> bytes:
    buffer, length = ctypes.create_string_buffer(request, size), ctypes.c_uint(size)
    level = socket.IPPROTO_IP if family == 4 else socket.IPPROTO_IPV6
    with socket.socket(socket.AF_INET if family == 4 else socket.AF_INET6) as sock:
        if _libc.getsockopt(sock.fileno(), level, option, buffer, ctypes.byref(length)):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return buffer.raw


def _raw_table(family: int, name: str) -> RawTable:
    _, hooks, *offsets, count, size = _INFO.unpack(
        _ask(family, _GET_INFO, name.encode(), _INFO.size)
    )
    if count > MOST_RULES:
        raise TooLargeError(f"the firewall has over {MOST_RULES} rules")
    request = _ENTRIES.pack(name.encode(), size)
    data = _ask(family, _GET_ENTRIES, request, _ENTRIES.size + size)[_ENTRIES.size :]
    head, entries, start = _LAYOUTS[family].entry, {}, 0
    for _ in range(count):
        end = start + head.unpack_from(data, start)[-1]
        kept = data[start : start + head.size - _COUNTERS_SIZE].ljust(head.size, b"\0")
        entries[start], start = kept + data[start + head.size : end], end
    starts = {offsets[hook]: Hook[hook.name] for hook in nft.HookNumber if hooks >> hook & 1}
    return RawTable(family, name, starts, entries)


def decode_table(raw: RawTable) -> Table:
    """A chain that the owner made is named by its offset, which is all that a jump gives."""
    layout = _LAYOUTS[raw.family]
    chains: dict[str, list[Rule]] = {}
    rules: list[Rule] = []
    for start, entry in raw.entries.items():
        *_, flags, _, target_at, size = layout.entry.unpack_from(entry)
        ((name, _, info),) = _extensions(entry[target_at:])
        if start in raw.starts:
            rules = chains[raw.starts[start].name] = []
        if name == "ERROR":
            rules = chains[str(start + size)] = []
            continue
        actions: list[Action] = target_actions(name, info) if name else []
        code = 0 if name else unpack_from("=i", info)[0]
        if not name and code < 0:
            actions = [_VERDICTS.get(code, Verdict.ACCEPT)]
        elif not name and code != start + size:
            actions = [Jump(str(code), returns=not flags & layout.goto)]
        tests = list(_header_tests(layout, entry))
        for match in _extensions(entry[layout.entry.size : target_at]):
            tests += match_tests(*match)
        rules += [Rule(tuple(tests), action) for action in actions]
    base_chains = []
    for hook in raw.starts.values():
        drops = chains[hook.name].pop().action is Verdict.DROP
        base_chains.append(BaseChain(hook.name, hook, Verdict.DROP if drops else Verdict.ACCEPT))
    return Table(f"{layout.command} {raw.name}", (raw.family,), base_chains, chains)


def _extensions(data: bytes) -> Iterator[tuple[str, int, bytes]]:
    while data:
        size, name, revision = _EXTENSION.unpack_from(data)
        yield nft.text(name), revision, data[_EXTENSION.size : size]
        data = data[max(size, _EXTENSION.size) :]


def _header_tests(layout: _Layout, entry: bytes) -> Iterator[Test]:
    *blobs, protocol, flags, inverted, _, _ = layout.entry.unpack_from(entry)
    size, at = len(blobs[0]), layout.source_offset
    for field, value, mask, inversion in (
        (Field(Source.NETWORK_HEADER, size, at), blobs[0], blobs[2], _NOT_SOURCE),
        (Field(Source.NETWORK_HEADER, size, at + size), blobs[1], blobs[3], _NOT_DESTINATION),
        (Field(Source.IIFNAME, NAME_SIZE), blobs[4], blobs[6], _NOT_IN),
        (Field(Source.OIFNAME, NAME_SIZE), blobs[5], blobs[7], _NOT_OUT),
    ):
        if bits := int.from_bytes(mask):
            wanted, negated = int.from_bytes(value) & bits, bool(inverted & inversion)
            yield within(field._replace(mask=bits), (wanted, wanted), negated=negated)
    if protocol:
        negated = bool(inverted & _NOT_PROTOCOL)
        yield within(Field(Source.L4PROTO, 1), (protocol, protocol), negated=negated)
    if flags & layout.other_flags:
        yield Opaque(f"fragment or traffic class {inverted}")
