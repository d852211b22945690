"""Decodes an nftables rule, a program for a small register machine, into tests and actions."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from struct import unpack_from
from typing import NamedTuple

from sidestep.core.policy.ruleset import (
    Action,
    Field,
    Interval,
    Jump,
    Match,
    Opaque,
    Rule,
    Source,
    Test,
    Verdict,
    within,
)
from sidestep.daemon.kernel import nftables as nft
from sidestep.daemon.kernel.netlink import attributes
from sidestep.daemon.kernel.nftables_compat import match_tests, target_actions

Attributes = dict[int, bytes]

_META = {key.value: Source[key.name] for key in nft.MetaKey if key.name in Source.__members__}
_META_SIZES = {
    **dict.fromkeys((Source.NFPROTO, Source.L4PROTO, Source.PKTTYPE), 1),
    **dict.fromkeys((Source.PROTOCOL, Source.IIFTYPE, Source.OIFTYPE), 2),
    **dict.fromkeys((Source.IIFNAME, Source.OIFNAME, Source.IIFKIND, Source.OIFKIND), 16),
}
_CT = {key.value: Source[f"CT_{key.name}"] for key in nft.CtKey}
_HEADERS = {base.value: Source[base.name] for base in nft.PayloadBase}
_VERDICTS = {nft.VerdictCode[verdict.name].value: verdict for verdict in Verdict}
_ONLY_OBSERVE = {"counter", "log", "last"}
_OPAQUE_TESTS = {"limit", "quota", "connlimit", "dynset", "inner"}
_FINAL = {"nat", "masq", "redir", "queue", "fwd", "synproxy"}
_DESTINATION_REGISTER = {"exthdr": 1, "rt": 1, "numgen": 1, "osf": 1, "xfrm": 1}
_DESTINATION_REGISTER |= {"socket": 2, "tunnel": 2}
_MERGED = {(Source.TRANSPORT_HEADER, 0): 2, (Source.NETWORK_HEADER, 12): 4}
"""`nft` compares both ports, or both IPv4 addresses, at once: the size of the first."""


class Element(NamedTuple):
    first: bytes
    last: bytes
    action: Action | None = None


class Set(NamedTuple):
    key_size: int
    elements: list[Element] | None
    """None for a set that is large, or that packets change. A catch-all element has no key."""


def items(data: bytes) -> Iterator[bytes]:
    """The values of a list of attributes, which all have one type."""
    start = 0
    while start + 4 <= len(data) and (length := unpack_from("=H", data, start)[0]) >= 4:
        yield data[start + 4 : start + length]
        start += (length + 3) & ~3


def number(found: Attributes, kind: int) -> int:
    return int.from_bytes(found.get(kind, b""))


def value(found: Attributes, kind: int) -> bytes:
    return attributes(found.get(kind, b"")).get(nft.DataAttr.VALUE, b"")


def verdict(data: bytes) -> Action | None:
    found = attributes(attributes(data).get(nft.DataAttr.VERDICT, b""))
    if nft.VerdictAttr.CODE not in found:
        return None
    code = int.from_bytes(found[nft.VerdictAttr.CODE], signed=True)
    if code in (nft.VerdictCode.JUMP, nft.VerdictCode.GOTO):
        return Jump(nft.text(found[nft.VerdictAttr.CHAIN]), code == nft.VerdictCode.JUMP)
    return _VERDICTS.get(code)


def decode_rule(expressions: bytes, sets: Callable[[str], Set]) -> list[Rule]:
    machine = _Machine(sets)
    for item in items(expressions):
        found = attributes(item)
        machine.run(
            nft.text(found[nft.ExpressionAttr.NAME]), found.get(nft.ExpressionAttr.DATA, b"")
        )
    return machine.rules


class _Machine:
    """Runs a rule with a field, in place of a value, in each register."""

    def __init__(self, sets: Callable[[str], Set]) -> None:
        self.rules: list[Rule] = []
        self._sets = sets
        self._tests: list[Test] = []
        self._registers: dict[int, tuple[Field, ...]] = {}
        """By 32-bit slot."""
        self._unread: set[int] = set()
        """The slots that no test has read, and so a statement will."""

    def run(self, name: str, data: bytes) -> None:
        if name in _ONLY_OBSERVE:
            return
        found, text = attributes(data), f"{name} {data.hex()}"
        match name:
            case "meta" | "ct" | "payload" if nft.KeyAttr.DREG in found:
                self._store(found, nft.KeyAttr.DREG, _loaded(name, found, text))
            case "meta" if number(found, nft.KeyAttr.KEY) == nft.MetaKey.NFTRACE:
                pass
            case "objref" if number(found, nft.ObjectAttr.TYPE) == nft.OBJECT_COUNTER:
                pass
            case "fib":
                self._store(found, nft.FibAttr.DREG, *_fib(found, text))
            case "immediate" if number(found, nft.ImmediateAttr.DREG) == nft.VERDICT_REGISTER:
                self._act(verdict(found[nft.ImmediateAttr.DATA]))
            case "immediate":
                self._store(found, nft.ImmediateAttr.DREG, _unknown(text))
            case "bitwise":
                self._bitwise(found, text)
            case "byteorder":
                self._byteorder(found, text)
            case "hash":
                self._store(found, nft.HashAttr.DREG, *_through(self._take_all(), text))
            case "cmp":
                self._compare(found)
            case "range":
                first, last = value(found, nft.RangeAttr.FROM), value(found, nft.RangeAttr.TO)
                negated = number(found, nft.RangeAttr.OPERATOR) == nft.Operator.NEQ
                fields = self._take(found, nft.RangeAttr.SREG)
                self._test(fields, len(first), _interval(first, last), negated)
            case "lookup":
                self._lookup(found)
            case "match" | "target":
                self._compat(name, found)
            case "reject":
                self._act(Verdict.DROP)
            case _ if _DESTINATION_REGISTER.get(name) in found:
                self._store(found, _DESTINATION_REGISTER[name], _unknown(text))
            case _ if name in _OPAQUE_TESTS:
                self._tests.append(Opaque(text, self._take_all()))
            case _:
                self._act(Opaque(text, self._take_all()))
                self._act(Verdict.ACCEPT if name in _FINAL else None)

    def _act(self, action: Action | None, *tests: Test) -> None:
        if action is not None:
            self.rules.append(Rule((*self._tests, *tests), action))

    def _store(self, found: Attributes, kind: int, *fields: Field) -> None:
        slot = _slot(number(found, kind))
        for covered in range(slot, slot + (fields[0].size + 3) // 4):
            self._registers.pop(covered, None)
        self._registers[slot] = fields
        self._unread.add(slot)

    def _take(self, found: Attributes, kind: int) -> tuple[Field, ...]:
        return self._read([_slot(number(found, kind))]) or (_unknown("register"),)

    def _take_all(self) -> tuple[Field, ...]:
        return self._read(sorted(self._unread))

    def _read(self, slots: list[int]) -> tuple[Field, ...]:
        self._unread.difference_update(slots)
        return tuple(field for slot in slots for field in self._registers.get(slot, ()))

    def _test(self, fields: tuple[Field, ...], size: int, span: Interval, negated: bool) -> None:
        if len(fields) == 1 and (field := _shortened(fields[0], size)):
            match self._tests[-1:]:
                case [Match((last,), (((low, high),),), False)] if last == field and not negated:
                    self._tests.pop()  # A range is written as two comparisons.
                    span = max(low, span[0]), min(high, span[1])
            self._tests.append(within(field, *[span] * (span[0] <= span[1]), negated=negated))
        else:
            self._tests.append(Opaque(f"{size} {span} {negated}", fields))

    def _compare(self, found: Attributes) -> None:
        fields, data = self._take(found, nft.CmpAttr.SREG), value(found, nft.CmpAttr.DATA)
        operator, field = number(found, nft.CmpAttr.OPERATOR), fields[0]
        split = _MERGED.get((field.source, field.offset), len(data))
        plain = fields == (Field(field.source, len(data), field.offset),)
        if operator == nft.Operator.EQ and plain and split < len(data):
            for start, part in ((0, data[:split]), (split, data[split:])):
                half = Field(field.source, len(part), field.offset + start)
                self._tests.append(within(half, _interval(part, part)))
            return
        operand, top = int.from_bytes(data), 256 ** len(data) - 1
        span, negated = {
            nft.Operator.EQ: ((operand, operand), False),
            nft.Operator.NEQ: ((operand, operand), True),
            nft.Operator.LT: ((operand, top), True),
            nft.Operator.LTE: ((0, operand), False),
            nft.Operator.GT: ((0, operand), True),
            nft.Operator.GTE: ((operand, top), False),
        }[nft.Operator(operator)]
        self._test(fields, len(data), span, negated)

    def _bitwise(self, found: Attributes, text: str) -> None:
        fields, mask = self._take(found, nft.BitwiseAttr.SREG), value(found, nft.BitwiseAttr.MASK)
        field = _shortened(fields[0], len(mask)) if mask and len(fields) == 1 else None
        if field and field.mask is None and not any(value(found, nft.BitwiseAttr.XOR)):
            self._store(found, nft.BitwiseAttr.DREG, field._replace(mask=int.from_bytes(mask)))
        else:
            self._store(found, nft.BitwiseAttr.DREG, *_through(fields, text))

    def _byteorder(self, found: Attributes, text: str) -> None:
        fields = self._take(found, nft.ByteorderAttr.SREG)
        if [field.size for field in fields] != [number(found, nft.ByteorderAttr.SIZE)]:
            fields = _through(fields, text)
        elif sys.byteorder == "little":
            fields = (fields[0]._replace(swapped=not fields[0].swapped),)
        self._store(found, nft.ByteorderAttr.DREG, *fields)

    def _lookup(self, found: Attributes) -> None:
        name = nft.text(found[nft.LookupAttr.SET])
        key_size, elements = self._sets(name)
        start = _slot(number(found, nft.LookupAttr.SREG))
        slots = [slot for slot in sorted(self._registers) if 0 <= 4 * (slot - start) < key_size]
        fields = self._read(slots)
        negated = bool(number(found, nft.LookupAttr.FLAGS) & nft.LOOKUP_INVERTED)
        is_map = nft.LookupAttr.DREG in found
        gives_verdicts = is_map and number(found, nft.LookupAttr.DREG) == nft.VERDICT_REGISTER
        if is_map and not gives_verdicts:
            self._store(found, nft.LookupAttr.DREG, *_through(fields, f"map {name}"))
        if elements is None or len(fields) != len(slots) or not fields:
            unknown = Opaque(f"set {name} {negated}", fields)
            if gives_verdicts:
                self._act(unknown)
                self._act(Verdict.ACCEPT, unknown)
            self._tests.append(unknown)
            return
        cuts = [(4 * (slot - start), field.size) for slot, field in zip(slots, fields, strict=True)]

        def match(chosen: list[Element], negated: bool) -> Match:
            spans = (
                tuple(_interval(first[at : at + size], last[at : at + size]) for at, size in cuts)
                for first, last, _ in chosen
            )
            return Match(fields, tuple(sorted(spans)), negated)

        keyed = [element for element in elements if element.first]
        if gives_verdicts:
            for action in sorted({element.action for element in keyed}, key=repr):
                self._act(action, match([e for e in keyed if e.action == action], False))
            for catch_all in (element for element in elements if not element.first):
                self._act(catch_all.action, match(keyed, True))
        elif len(keyed) < len(elements):
            self._tests.append(match([], not negated))
        else:
            self._tests.append(match(keyed, negated))

    def _compat(self, kind: str, found: Attributes) -> None:
        name, info = nft.text(found[nft.CompatAttr.NAME]), found.get(nft.CompatAttr.INFO, b"")
        if kind == "match":
            self._tests += match_tests(name, number(found, nft.CompatAttr.REVISION), info)
        else:
            for action in target_actions(name, info):
                self._act(action)


def _slot(register: int) -> int:
    if register >= nft.FIRST_REGISTER_32:
        return register - nft.FIRST_REGISTER_32
    return 4 * (register - nft.FIRST_REGISTER)


def _interval(first: bytes, last: bytes) -> Interval:
    return int.from_bytes(first), int.from_bytes(last)


def _unknown(text: str) -> Field:
    return Field(Source.OTHER, 16, through=text)


def _through(fields: tuple[Field, ...], text: str) -> tuple[Field, ...]:
    return tuple(f._replace(through=f.through + text) for f in fields) or (_unknown(text),)


def _shortened(field: Field, size: int) -> Field | None:
    """The field's first bytes, as a comparison with a prefix or a wildcard reads them."""
    if size == field.size:
        return field
    if size > field.size or field.swapped:
        return None
    mask = None if field.mask is None else field.mask >> 8 * (field.size - size)
    return field._replace(size=size, mask=mask)


def _loaded(name: str, found: Attributes, text: str) -> Field:
    if name == "payload":
        source = _HEADERS.get(number(found, nft.PayloadAttr.BASE))
        size, offset = number(found, nft.PayloadAttr.LENGTH), number(found, nft.PayloadAttr.OFFSET)
        return Field(source, size, offset) if source else _unknown(text)
    source = (_META if name == "meta" else _CT).get(number(found, nft.KeyAttr.KEY))
    return Field(source, _META_SIZES.get(source, 4)) if source else _unknown(text)


def _fib(found: Attributes, text: str) -> tuple[Field, ...]:
    flags = number(found, nft.FibAttr.FLAGS)
    if flags & nft.FIB_OIF:
        return (Field(Source.OIF, 4, through=text),)
    strict = flags & nft.FIB_IIF and flags & nft.FIB_SADDR
    if strict and number(found, nft.FibAttr.RESULT) != nft.FIB_RESULT_ADDRTYPE:
        return (Field(Source.REVERSE_PATH, 4),)
    return (_unknown(text),)
