"""The numbers of nftables' netlink interface, named as in linux/netfilter/nf_tables.h.

pyroute2 has classes for these messages, but its synchronous sockets fail inside asyncio.
"""

from __future__ import annotations

from enum import IntEnum
from struct import pack

NETLINK_NETFILTER = 12
SUBSYSTEM = 10
BATCH_BEGIN, BATCH_END = 16, 17
HEADER_SIZE = 4
OWN_TABLE = "sidestep"

LIST_ELEMENT = 1
TABLE_DORMANT = 0x1
SET_INTERVAL, SET_TIMEOUT, SET_EVAL = 0x4, 0x10, 0x20
ELEMENT_INTERVAL_END = 0x1
LOOKUP_INVERTED = 0x1
FIB_SADDR, FIB_IIF, FIB_OIF = 0x1, 0x8, 0x10
FIB_RESULT_ADDRTYPE = 3
OBJECT_COUNTER = 1
VERDICT_REGISTER, FIRST_REGISTER, FIRST_REGISTER_32 = 0, 1, 8


class Request(IntEnum):
    NEW_TABLE = SUBSYSTEM << 8
    GET_TABLE = SUBSYSTEM << 8 | 1
    DELETE_TABLE = SUBSYSTEM << 8 | 2
    NEW_CHAIN = SUBSYSTEM << 8 | 3
    GET_CHAIN = SUBSYSTEM << 8 | 4
    NEW_RULE = SUBSYSTEM << 8 | 6
    GET_RULE = SUBSYSTEM << 8 | 7
    GET_SET = SUBSYSTEM << 8 | 10
    GET_SET_ELEMENTS = SUBSYSTEM << 8 | 13
    GET_GENERATION = SUBSYSTEM << 8 | 16


class Family(IntEnum):
    UNSPECIFIED, INET, IP, NETDEV, IP6 = 0, 1, 2, 5, 10


class HookNumber(IntEnum):
    PREROUTING, INPUT, FORWARD, OUTPUT, POSTROUTING, INGRESS = 0, 1, 2, 3, 4, 5


class VerdictCode(IntEnum):
    DROP, ACCEPT, CONTINUE, BREAK, JUMP, GOTO, RETURN = 0, 1, -1, -2, -3, -4, -5


class Operator(IntEnum):
    EQ, NEQ, LT, LTE, GT, GTE = 0, 1, 2, 3, 4, 5


class PayloadBase(IntEnum):
    NETWORK_HEADER, TRANSPORT_HEADER = 1, 2


class MetaKey(IntEnum):
    PROTOCOL, IIF, OIF, IIFNAME, OIFNAME, IIFTYPE, OIFTYPE, NFTRACE = 1, 4, 5, 6, 7, 8, 9, 12
    NFPROTO, L4PROTO, PKTTYPE, IIFGROUP, OIFGROUP, IIFKIND, OIFKIND = 15, 16, 19, 21, 22, 26, 27


class CtKey(IntEnum):
    STATE, STATUS = 0, 2


class TableAttr(IntEnum):
    NAME, FLAGS = 1, 2


class ChainAttr(IntEnum):
    TABLE, NAME, HOOK, POLICY, TYPE = 1, 3, 4, 5, 7


class HookAttr(IntEnum):
    NUMBER, PRIORITY, DEVICE, DEVICES = 1, 2, 3, 4


class RuleAttr(IntEnum):
    TABLE, CHAIN, EXPRESSIONS = 1, 2, 4


class SetAttr(IntEnum):
    TABLE, NAME, FLAGS, KEY_LENGTH = 1, 2, 3, 5


class ElementsAttr(IntEnum):
    TABLE, SET, ELEMENTS = 1, 2, 3


class ElementAttr(IntEnum):
    KEY, DATA, FLAGS, KEY_END = 1, 2, 3, 10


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


class RangeAttr(IntEnum):
    SREG, OPERATOR, FROM, TO = 1, 2, 3, 4


class BitwiseAttr(IntEnum):
    SREG, DREG, LENGTH, MASK, XOR = 1, 2, 3, 4, 5


class ByteorderAttr(IntEnum):
    SREG, DREG, OPERATOR, LENGTH, SIZE = 1, 2, 3, 4, 5


class LookupAttr(IntEnum):
    SET, SREG, DREG, FLAGS = 1, 2, 3, 5


class PayloadAttr(IntEnum):
    DREG, BASE, OFFSET, LENGTH = 1, 2, 3, 4


class KeyAttr(IntEnum):
    """Of `meta` and `ct`."""

    DREG, KEY = 1, 2


class FibAttr(IntEnum):
    DREG, RESULT, FLAGS = 1, 2, 3


class HashAttr(IntEnum):
    SREG, DREG = 1, 2


class ObjectAttr(IntEnum):
    TYPE = 1


class CompatAttr(IntEnum):
    """Of iptables' matches and targets."""

    NAME, REVISION, INFO = 1, 2, 3


def header(family: int, resource: int = 0) -> bytes:
    return pack("!BBH", family, 0, resource)


def string(text: str) -> bytes:
    return text.encode(errors="surrogateescape") + b"\0"


def text(value: bytes) -> str:
    return value.partition(b"\0")[0].decode(errors="surrogateescape")
