"""Reads the owner's nftables ruleset over netlink, including what iptables-nft wrote."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from struct import pack, unpack_from

from sidestep.core.policy.ruleset import BaseChain, Hook, Rule, Table, Verdict
from sidestep.core.policy.treatment import MOST_RULES, TooLargeError
from sidestep.daemon.kernel import nftables as nft
from sidestep.daemon.kernel.netlink import REQUEST, Netlink, attribute, attributes
from sidestep.daemon.kernel.nftables_rules import (
    Attributes,
    Element,
    Set,
    decode_rule,
    items,
    number,
    value,
    verdict,
)

MOST_ELEMENTS = 512
"""A larger set is known by its name alone."""

_FAMILIES: dict[int, tuple[int, ...]] = {
    nft.Family.INET: (4, 6),
    nft.Family.NETDEV: (4, 6),
    nft.Family.IP: (4,),
    nft.Family.IP6: (6,),
}
_NETDEV_HOOKS = Hook.INGRESS, Hook.EGRESS
_GET_GENERATION = pack("=IHHII", 20, nft.Request.GET_GENERATION, REQUEST, 0, 0) + bytes(4)
_GENERATION_AT = slice(24, 28)


class NftablesReader:
    def __init__(self) -> None:
        self._netlink: Netlink | None = None
        with suppress(OSError):
            self._netlink = Netlink(nft.NETLINK_NETFILTER)

    def close(self) -> None:
        if self._netlink:
            self._netlink.close()

    def generation(self) -> bytes | None:
        """What changes with each change of the ruleset. None if the kernel has no nftables."""
        if self._netlink is None:
            return None
        self._netlink.socket.send(_GET_GENERATION)
        reply = self._netlink.socket.recv(4096, socket.MSG_DONTWAIT)
        kind = unpack_from("=IH", reply)[1]
        return reply[_GENERATION_AT] if kind >> 8 == nft.SUBSYSTEM else None


def read_tables() -> list[Table]:
    """Every table that bears on routed packets, but for sidestep's own."""
    tables, room = [], MOST_RULES
    for family, found in _dump(nft.Request.GET_TABLE, nft.Family.UNSPECIFIED):
        name = nft.text(found[nft.TableAttr.NAME])
        dormant = number(found, nft.TableAttr.FLAGS) & nft.TABLE_DORMANT
        if dormant or family not in _FAMILIES or (family, name) == (nft.Family.INET, nft.OWN_TABLE):
            continue
        in_table = attribute(nft.RuleAttr.TABLE, nft.string(name))
        rules = list(islice(_dump(nft.Request.GET_RULE, family, in_table), room + 1))
        if (room := room - len(rules)) < 0:
            raise TooLargeError(f"the firewall has over {MOST_RULES} rules")
        tables.append(_table(family, name, [rule for _, rule in rules]))
    return tables


def _dump(request: int, family: int, selector: bytes = b"") -> Iterator[tuple[int, Attributes]]:
    """On a socket of its own, so that the caller may stop early."""
    with Netlink(nft.NETLINK_NETFILTER) as netlink:
        for message in netlink.stream(request, nft.header(family) + selector):
            yield message.body[0], attributes(message.body, nft.HEADER_SIZE)


def _table(family: int, name: str, rules: list[Attributes]) -> Table:
    in_table = attribute(nft.SetAttr.TABLE, nft.string(name))
    definitions = {
        nft.text(found[nft.SetAttr.NAME]): found
        for _, found in _dump(nft.Request.GET_SET, family, in_table)
    }
    sets = cache(partial(_set, family, in_table, definitions))
    chains: dict[str, list[Rule]] = {}
    for found in rules:
        expressions = found.get(nft.RuleAttr.EXPRESSIONS, b"")
        decoded = decode_rule(expressions, sets)
        chains.setdefault(nft.text(found[nft.RuleAttr.CHAIN]), []).extend(decoded)
    base_chains = [
        _base_chain(family, found)
        for _, found in _dump(nft.Request.GET_CHAIN, family)
        if nft.ChainAttr.HOOK in found and nft.text(found[nft.ChainAttr.TABLE]) == name
    ]
    full_name = f"{nft.Family(family).name.lower()} {name}"
    return Table(full_name, _FAMILIES[family], base_chains, chains)


def _base_chain(family: int, found: Attributes) -> BaseChain:
    hook = attributes(found[nft.ChainAttr.HOOK])
    place = number(hook, nft.HookAttr.NUMBER)
    devices = [*items(hook.get(nft.HookAttr.DEVICES, b"")), hook.get(nft.HookAttr.DEVICE, b"")]
    drops = found.get(nft.ChainAttr.POLICY) == pack("!i", nft.VerdictCode.DROP)
    return BaseChain(
        nft.text(found[nft.ChainAttr.NAME]),
        _NETDEV_HOOKS[place] if family == nft.Family.NETDEV else Hook[nft.HookNumber(place).name],
        Verdict.DROP if drops else Verdict.ACCEPT,
        frozenset(nft.text(d) + "*" * (not d.endswith(b"\0")) for d in devices if d),
    )


def _set(family: int, in_table: bytes, definitions: dict[str, Attributes], name: str) -> Set:
    flags = number(definitions[name], nft.SetAttr.FLAGS)
    size = number(definitions[name], nft.SetAttr.KEY_LENGTH)
    if flags & (nft.SET_TIMEOUT | nft.SET_EVAL):
        return Set(size, None)
    selector = in_table + attribute(nft.ElementsAttr.SET, nft.string(name))
    every = (
        attributes(item)
        for _, found in _dump(nft.Request.GET_SET_ELEMENTS, family, selector)
        for item in items(found.get(nft.ElementsAttr.ELEMENTS, b""))
    )
    listed = list(islice(every, MOST_ELEMENTS + 1))
    if len(listed) > MOST_ELEMENTS:
        return Set(size, None)
    return Set(size, _elements(listed, intervals=bool(flags & nft.SET_INTERVAL)))


def _elements(listed: list[Attributes], *, intervals: bool) -> list[Element]:
    """An interval is either one element with two keys, or an element at each of its edges."""
    elements, edges = [], []
    for found in listed:
        key, last = value(found, nft.ElementAttr.KEY), value(found, nft.ElementAttr.KEY_END)
        action = verdict(found.get(nft.ElementAttr.DATA, b""))
        if intervals and key and not last:
            starts = not number(found, nft.ElementAttr.FLAGS) & nft.ELEMENT_INTERVAL_END
            edges.append((key, starts, action))
        else:
            elements.append(Element(key, last or key, action))
    edges.sort(key=lambda edge: edge[:2])
    by_edges = not all(starts for _, starts, _ in edges)
    for place, (key, starts, action) in enumerate(edges):
        if starts and not by_edges:
            elements.append(Element(key, key, action))
        elif starts:
            end = int.from_bytes(edges[place + 1][0]) if place + 1 < len(edges) else 256 ** len(key)
            elements.append(Element(key, (end - 1).to_bytes(len(key)), action))
    return elements
