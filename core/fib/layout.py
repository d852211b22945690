"""The numbers by which sidestep knows its own things in the kernel.

They follow from names and interface indexes alone, so a new daemon can adopt a dead one's state.
They are a stored format: `cleanup` and adoption must go on knowing them.
"""

from zlib import crc32

PROTOCOL = 115
"""Marks routes and rules, and is the devices' group. Neither zebra nor BIRD claims it."""

TUNNEL_DEVICE = "sidestep0"
FORWARDER_DEVICE = "sidestep-tun"
FORWARDER_ADDRESS = "127.0.115.1"
"""Reverse-path filtering, even when loose, drops all on a device that has no IPv4 address."""
PROBE_PORT = 47900
PROOF_SOURCE_PORT = 47901
"""Not the same as the other, or a stateful firewall would take each proof for a reply."""
FORWARDER_PORT = 47902
QUESTION_PORT = 47903
PROBE_MAGIC = b"sidestep"
"""How the UDP payload of every probe and proof starts."""

MAIN_TABLE = 254
STANDBY_METRIC = 0xFF000020
"""zebra reads the top byte as a distance, and deletes its own route for one that beats it."""
TABLE_METRIC = 1024

TREES_TABLE = 4790000
KEPT_TABLE = 4790001
MARKS_TABLE = 4790002
MOST_EXITS, TABLES_PER_EXIT = 64, 3
EXIT_TABLES = range(4791000, 4791000 + MOST_EXITS * TABLES_PER_EXIT)
"""Each exit's old next hops, then its blue tunnel, then its red one."""
_NEIGHBOR_TABLES = 900_000_000
_PORT_TABLES = 1_000_000_000
_LAST_RESORT_OFFSET = 2_000_000_000

# Just ahead of the main table's rule (32766), so that the user's own policy rules still win.
TREES_PRIORITY = 32760
CARRIER_PRIORITY = LAST_RESORT_PRIORITY = 32761
SILENT_PORT_PRIORITY = 32762
SILENT_NEIGHBOR_PRIORITY = 32763
FREEZE_PRIORITY = 32764
LAST_PRIORITY = 32765
"""For every pin, on a router whose owner has rules among these."""
EXIT_STANDBY_PRIORITY = 32768
"""Behind the main table's rule and the default table's."""


def port_table(ifindex: int) -> int:
    """The pin table for all that leaves by one interface."""
    return _PORT_TABLES + ifindex


def port_of(table: int) -> int | None:
    return table - _PORT_TABLES if table > _PORT_TABLES and not is_last_resort(table) else None


def neighbor_table(ifindex: int, neighbor: str) -> int:
    """The pin table for one of several neighbors on an interface."""
    spread = _PORT_TABLES - _NEIGHBOR_TABLES
    return _NEIGHBOR_TABLES + crc32(f"{ifindex} {neighbor}".encode()) % spread


def last_resort_table(pin_table: int) -> int:
    return pin_table + _LAST_RESORT_OFFSET


def is_last_resort(table: int) -> bool:
    return table >= _NEIGHBOR_TABLES + _LAST_RESORT_OFFSET


def is_own_table(table: int) -> bool:
    fixed = table in (TREES_TABLE, KEPT_TABLE, MARKS_TABLE)
    return fixed or table in EXIT_TABLES or table >= _NEIGHBOR_TABLES


def is_exit_tunnel(table: int) -> bool:
    return table in EXIT_TABLES and EXIT_TABLES.index(table) % TABLES_PER_EXIT > 0


def device_name(index: int) -> str:
    return f"sidestep{index}"
