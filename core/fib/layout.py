"""The names and numbers by which sidestep knows its own things in the kernel."""

from ipaddress import ip_address

PROTOCOL = 115
"""Marks routes, rules and nexthops, and is the devices' group. No routing daemon claims it."""

TUNNEL_DEVICE = "sidestep0"
FORWARDER_DEVICE = "sidestep-tun"
FORWARDER_ADDRESS = "127.0.115.1"
"""Reverse-path filtering, even when loose, drops all on a device that has no IPv4 address."""
IGP_DEVICE, IGP_GROUP = "sidestep-igp", 116
"""The classes' rule passes over a route that leads to this device, and so on to the main table."""
LIVE_DEVICE = "sidestep-live"
"""It exists for as long as the detector does. `groups.py` tells what depends on that."""

PROBE_PORT = 47900
PROOF_SOURCE_PORT = 47901
"""Not the same as the other, or a stateful firewall would take each proof for a reply."""
FORWARDER_PORT = 47902
QUESTION_PORT = 47903
PROBE_MAGIC = b"sidestep"
"""How the UDP payload of every probe and proof starts."""

MAIN_TABLE = 254
TREES_TABLE = 4790000
FIRST_LINK_TABLE = 1 << 23
"""Each neighbor has a table from here on. Its number is the VNI that names the link to it."""
CLASS_TABLE = 252
"""zebra ignores this table, so it spends no memory on the routes."""
TABLE_METRIC = 1024
SHARE_METRIC = 512
"""Of a prefix's second route in the classes' table, for multipath."""
FIRST_NEXTHOP_ID = 4_000_000_000
"""zebra takes nexthop objects with low IDs for its own."""

# Just ahead of the main table's rule (32766), so that the operator's policy rules still win.
LINKS_PRIORITY = 32759
TREES_PRIORITY = 32760
CLASS_PRIORITY = 32765
STANDBY_PRIORITY = 4_000_000_000
"""After all of the operator's rules, so it takes only packets that would have been dropped."""
REVERSE_PATH_PRIORITY = STANDBY_PRIORITY + 1


def link_table(blue: str) -> int:
    """For the neighbor that has this blue address."""
    return FIRST_LINK_TABLE + int(ip_address(blue)) % FIRST_LINK_TABLE


def device_name(index: int) -> str:
    return f"sidestep{index}"
