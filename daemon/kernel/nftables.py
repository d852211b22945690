"""nftables' netlink messages. The names and numbers are those of linux/netfilter/nf_tables.h."""

from __future__ import annotations

from struct import pack

from sidestep.daemon.kernel.netlink import NESTED, attribute

NETLINK_NETFILTER, SUBSYSTEM = 12, 10
BATCH_BEGIN, BATCH_END = 16, 17
NEW_TABLE, DELETE_TABLE, NEW_CHAIN, GET_CHAIN, NEW_RULE, GET_RULE, GET_GENERATION = (
    SUBSYSTEM << 8 | request for request in (0, 2, 3, 4, 6, 7, 16)
)
HEADER_SIZE = 4
ANY_FAMILY, INET, IP, IP6 = 0, 1, 2, 10
DROP, ACCEPT, GOTO = 0, 1, -4
EQUAL, AT_MOST, AT_LEAST = 0, 3, 5

TABLE, GENERATION_ID = 1, 1
CHAIN_NAME, CHAIN_HOOK, CHAIN_POLICY, CHAIN_TYPE = 3, 4, 5, 7
RULE_CHAIN, RULE_EXPRESSIONS = 2, 4

OWN_TABLE = "sidestep"


def header(family: int, resource: int = 0) -> bytes:
    return pack("!BBH", family, 0, resource)


def field(kind: int, value: object) -> bytes:
    """The attribute for a number, a text, raw bytes, or a tuple of further `fields`."""
    match value:
        case int():
            return attribute(kind, pack("!i", value))
        case str():
            return attribute(kind, f"{value}\0".encode())
        case bytes():
            return attribute(kind, value)
        case tuple():
            return attribute(kind | NESTED, fields(*value))
    return b""


def fields(*values: object) -> bytes:
    """Most of nftables' attributes are simply numbered from 1. None leaves a number out."""
    return b"".join(field(kind, value) for kind, value in enumerate(values, 1))
