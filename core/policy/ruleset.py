"""A firewall as values, whichever tool wrote it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import NamedTuple

Interval = tuple[int, int]
"""The first and the last value. Bytes count as one big-endian number, as the kernel orders them."""


class Hook(StrEnum):
    INGRESS = auto()
    PREROUTING = auto()
    INPUT = auto()
    FORWARD = auto()
    OUTPUT = auto()
    POSTROUTING = auto()
    EGRESS = auto()


class Source(StrEnum):
    """Where a rule takes a value from."""

    IIF = auto()
    IIFNAME = auto()
    IIFTYPE = auto()
    IIFGROUP = auto()
    IIFKIND = auto()
    REVERSE_PATH = auto()
    """Zero if the route to the packet's source does not leave by the link that it came in by."""
    OIF = auto()
    OIFNAME = auto()
    OIFTYPE = auto()
    OIFGROUP = auto()
    OIFKIND = auto()
    PROTOCOL = auto()
    NFPROTO = auto()
    L4PROTO = auto()
    PKTTYPE = auto()
    NETWORK_HEADER = auto()
    TRANSPORT_HEADER = auto()
    CT_STATE = auto()
    CT_STATUS = auto()
    OTHER = auto()


INBOUND = (Source.IIF, Source.IIFNAME, Source.IIFTYPE, Source.IIFGROUP, Source.IIFKIND)
OUTBOUND = (Source.OIF, Source.OIFNAME, Source.OIFTYPE, Source.OIFGROUP, Source.OIFKIND)
OF_DEVICES = frozenset((*INBOUND, *OUTBOUND, Source.REVERSE_PATH))


class Field(NamedTuple):
    source: Source
    size: int
    offset: int = 0
    mask: int | None = None
    swapped: bool = False
    """Its bytes are reversed, after the mask."""
    through: str = ""
    """Tells apart the values that sidestep does not compute: a hash, a map's result, a mark."""


class Match(NamedTuple):
    """Whether the fields lie within one of the elements, each an interval for each field."""

    fields: tuple[Field, ...]
    elements: tuple[tuple[Interval, ...], ...]
    negated: bool = False


class Opaque(NamedTuple):
    """A test or a statement that sidestep knows only by its text and by what it reads."""

    text: str
    fields: tuple[Field, ...] = ()


class Verdict(Enum):
    ACCEPT = auto()
    DROP = auto()
    RETURN = auto()


class Jump(NamedTuple):
    chain: str
    returns: bool = True


Test = Match | Opaque
Action = Verdict | Jump | Opaque


class Rule(NamedTuple):
    """One action. A rule of the kernel's with several becomes several."""

    tests: tuple[Test, ...]
    action: Action


class BaseChain(NamedTuple):
    name: str
    hook: Hook
    policy: Verdict = Verdict.ACCEPT
    devices: frozenset[str] = frozenset()
    """For ingress and egress. A name may end in `*`."""


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    """With its family, as `nft` has it: `inet filter`."""
    families: tuple[int, ...]
    base_chains: list[BaseChain] = field(default_factory=list)
    chains: Mapping[str, list[Rule]] = field(default_factory=dict)

    @property
    def masquerades(self) -> bool:
        actions = (rule.action for rules in self.chains.values() for rule in rules)
        return any(isinstance(a, Opaque) and a.text.lower().startswith("masq") for a in actions)


class Device(NamedTuple):
    """An interface, with all that a rule can ask about it."""

    name: str
    ifindex: int
    group: int = 0
    hardware_type: int = 1
    kind: str = ""


def within(field: Field, *intervals: Interval, negated: bool = False) -> Match:
    return Match((field,), tuple((interval,) for interval in intervals), negated)
