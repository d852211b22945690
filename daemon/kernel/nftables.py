"""The numbers of nftables' netlink interface, named as in linux/netfilter/nf_tables.h.

pyroute2 has classes for these messages, but its synchronous sockets fail inside asyncio.
"""

from __future__ import annotations

from enum import IntEnum
from struct import pack

from sidestep.daemon.kernel.netlink import NESTED, attribute

NETLINK_NETFILTER = 12
SUBSYSTEM = 10
BATCH_BEGIN, BATCH_END = 16, 17
HEADER_SIZE = 4
OWN_TABLE = "sidestep"

LIST_ELEMENT = 1
GENERATION_ID = 1
VERDICT_REGISTER, FIRST_REGISTER = 0, 1


class Request(IntEnum):
    NEW_TABLE = SUBSYSTEM << 8
    DELETE_TABLE = SUBSYSTEM << 8 | 2
    NEW_CHAIN = SUBSYSTEM << 8 | 3
    GET_CHAIN = SUBSYSTEM << 8 | 4
    NEW_RULE = SUBSYSTEM << 8 | 6
    GET_RULE = SUBSYSTEM << 8 | 7
    GET_GENERATION = SUBSYSTEM << 8 | 16


class Family(IntEnum):
    UNSPECIFIED, INET, IP, IP6 = 0, 1, 2, 10


class HookNumber(IntEnum):
    INPUT, FORWARD = 1, 2


class VerdictCode(IntEnum):
    DROP, ACCEPT, GOTO = 0, 1, -4


class Operator(IntEnum):
    EQ, LTE, GTE = 0, 3, 5


class PayloadBase(IntEnum):
    NETWORK_HEADER, TRANSPORT_HEADER = 1, 2


class MetaKey(IntEnum):
    IIF, NFPROTO, L4PROTO = 4, 15, 16


class TableAttr(IntEnum):
    NAME = 1


class ChainAttr(IntEnum):
    TABLE, NAME, HOOK, POLICY, TYPE = 1, 3, 4, 5, 7


class HookAttr(IntEnum):
    NUMBER, PRIORITY = 1, 2


class RuleAttr(IntEnum):
    TABLE, CHAIN, EXPRESSIONS = 1, 2, 4


class ExpressionAttr(IntEnum):
    NAME, DATA = 1, 2


class DataAttr(IntEnum):
    VALUE, VERDICT = 1, 2


class VerdictAttr(IntEnum):
    CODE, CHAIN = 1, 2


class ImmediateAttr(IntEnum):
    DREG, DATA = 1, 2


class CmpAttr(IntEnum):
    SREG, OPERATOR, DATA = 1, 2, 3


class PayloadAttr(IntEnum):
    DREG, BASE, OFFSET, LENGTH = 1, 2, 3, 4


class KeyAttr(IntEnum):
    DREG, KEY = 1, 2


def header(family: int, resource: int = 0) -> bytes:
    return pack("!BBH", family, 0, resource)


def string(text: str) -> bytes:
    return text.encode(errors="surrogateescape") + b"\0"


def comparison(operator: Operator, value: bytes, flags: int = NESTED) -> bytes:
    """The attributes that compare with a value. The kernel lists them without the `flags`."""
    data = attribute(CmpAttr.DATA | flags, attribute(DataAttr.VALUE, value))
    return attribute(CmpAttr.OPERATOR, pack("!i", operator)) + data
