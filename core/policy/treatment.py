"""What a chain does to a kind of packet, reduced to a number that can be compared.

The rules that the packet's known fields decide fall away. What is left is a decision diagram, whose
inner nodes are undecided tests and statements, and whose leaves are accept and drop. Equal diagrams
share one number, and a test whose two outcomes are equal is left out. So equal numbers mean equal
treatment. Different numbers nearly always mean different treatment; the exception is one policy
written in two ways, and it errs on the safe side.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from sidestep.core.errors import SidestepError
from sidestep.core.policy.packets import (
    ByteOrder,
    Facts,
    Packet,
    device_facts,
    identity,
    residue,
)
from sidestep.core.policy.ruleset import (
    OF_DEVICES,
    BaseChain,
    Device,
    Hook,
    Jump,
    Match,
    Opaque,
    Rule,
    Table,
    Test,
    Verdict,
)

ACCEPTED, DROPPED = 0, 1
MOST_RULES, MOST_STEPS = 10_000, 400_000
_DEEPEST_JUMP = 32


class TooLargeError(SidestepError):
    """Judging the ruleset would stall the daemon."""


class Chain(NamedTuple):
    table: Table
    base: BaseChain

    def __str__(self) -> str:
        return f"{self.table.name} {self.base.name}"


class _Step(NamedTuple):
    """A rule that can apply to a kind of packet."""

    undecided: frozenset[Hashable]
    device_tests: tuple[Test, ...]
    rule: Rule


def reads_device(test: Test) -> bool:
    return any(field.source in OF_DEVICES for field in test.fields)


class Treatments:
    def __init__(self, tables: Sequence[Table], order: ByteOrder) -> None:
        self.order: ByteOrder = order
        self._chains = [Chain(table, base) for table in tables for base in table.base_chains]
        self._device_tests = list(dict.fromkeys(_device_tests(tables)))
        self._kinds: dict[Device | None, int] = {}
        self._signatures: dict[Hashable, int] = {}
        self._nodes: dict[Hashable, int] = {}
        self._packets: dict[int, Packet] = {}
        self._steps: dict[tuple[int, Table, str], list[_Step]] = {}
        self._results: dict[Hashable, int] = {}
        self._budget = MOST_STEPS
        self.doomed = {DROPPED}
        """The treatments that drop whatever their tests say."""
        self.drop_by_default = {DROPPED}
        """The treatments that drop if every undecided test fails."""
        self.altering: set[int] = set()
        """The treatments that may run a statement."""

    def chains(self, hook: Hook, family: int) -> list[Chain]:
        return [c for c in self._chains if c.base.hook is hook and family in c.table.families]

    def kind(self, device: Device | None) -> int:
        """The same number for devices that no rule tells apart."""
        if device not in self._kinds:
            facts = self.facts(device, device)
            self._spend(len(self._device_tests))
            signature = (
                tuple(residue(test, facts) for test in self._device_tests),
                tuple(_attached(chain.base, device) for chain in self._chains),
            )
            self._kinds[device] = self._signatures.setdefault(signature, len(self._signatures))
        return self._kinds[device]

    def facts(self, source: Device | None, to: Device | None) -> Facts:
        inbound = device_facts(source, self.order, inbound=True)
        return {**inbound, **device_facts(to, self.order, inbound=False)}

    def of(self, chain: Chain, packet: Packet, source: Device | None, to: Device | None) -> int:
        hook = chain.base.hook
        source = None if hook is Hook.OUTPUT else source
        to = None if hook in (Hook.INGRESS, Hook.PREROUTING, Hook.INPUT) else to
        if not _attached(chain.base, source if hook is Hook.INGRESS else to):
            return ACCEPTED
        self._packets[id(packet)] = packet
        key = chain, id(packet), self.kind(source), self.kind(to)
        if key not in self._results:
            self._results[key] = self._reduce(chain, packet, self.facts(source, to))
        return self._results[key]

    def _reduce(self, chain: Chain, packet: Packet, devices: Facts) -> int:
        facts = {**packet.facts, **devices}
        done: dict[tuple[str, int], int] = {}

        def walk(name: str, at_end: int, depth: int) -> int:
            if (name, at_end) in done:
                return done[name, at_end]
            steps = self._applicable(chain.table, name, packet)
            self._spend(len(steps) if depth < _DEEPEST_JUMP else MOST_STEPS)
            rest = at_end
            for undecided, device_tests, (_, action) in reversed(steps):
                if device_tests:
                    left = {residue(test, facts) for test in device_tests}
                    if False in left:
                        continue
                    undecided |= left - {True}
                if isinstance(action, Jump):
                    then = walk(action.chain, rest if action.returns else at_end, depth + 1)
                elif isinstance(action, Opaque):
                    then = self._node(identity(action, facts), rest, rest)
                    self.altering.add(then)
                else:
                    then = at_end if action is Verdict.RETURN else _leaf(action)
                rest = self._node(undecided, then, rest) if undecided and then != rest else then
            done[name, at_end] = rest
            return rest

        return walk(chain.base.name, _leaf(chain.base.policy), 0)

    def _applicable(self, table: Table, name: str, packet: Packet) -> list[_Step]:
        key = id(packet), table, name
        if key not in self._steps:
            steps = self._steps[key] = []
            for rule in table.chains.get(name, ()):
                self._spend(len(rule.tests))
                left = {residue(t, packet.facts) for t in rule.tests if not reads_device(t)}
                if False not in left:
                    device_tests = tuple(filter(reads_device, rule.tests))
                    steps.append(_Step(frozenset(left - {True}), device_tests, rule))
        return self._steps[key]

    def _node(self, label: Hashable, then: int, otherwise: int) -> int:
        node = self._nodes.setdefault((label, then, otherwise), len(self._nodes) + 2)
        if then in self.doomed and otherwise in self.doomed:
            self.doomed.add(node)
        if otherwise in self.drop_by_default:
            self.drop_by_default.add(node)
        if then in self.altering or otherwise in self.altering:
            self.altering.add(node)
        return node

    def _spend(self, steps: int) -> None:
        self._budget -= steps
        if self._budget < 0:
            raise TooLargeError("the firewall is too large to judge")


def _leaf(verdict: Verdict) -> int:
    return DROPPED if verdict is Verdict.DROP else ACCEPTED


def _attached(base: BaseChain, device: Device | None) -> bool:
    if base.hook not in (Hook.INGRESS, Hook.EGRESS):
        return True
    return device is not None and any(fnmatchcase(device.name, name) for name in base.devices)


def _device_tests(tables: Sequence[Table]) -> Iterator[Test]:
    """Each question that a rule asks about a device, with concatenations taken apart."""
    for rule in (rule for table in tables for rules in table.chains.values() for rule in rules):
        for test in (*rule.tests, rule.action):
            if not isinstance(test, Match | Opaque) or not reads_device(test):
                continue
            if isinstance(test, Opaque) or len(test.fields) == 1:
                yield test
                continue
            for place, field in enumerate(test.fields):
                if field.source in OF_DEVICES:
                    yield from (Match((field,), ((e[place],),)) for e in test.elements)
