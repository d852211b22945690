"""The lines that make an IGP advertise sidestep's devices, and with them its color addresses.

IS-IS needs one device, whatever its levels and families. OSPF needs one in each area; OSPFv2 and
OSPFv3 share them.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from sidestep.core.colors import ColorRanges
from sidestep.core.fib.layout import device_name
from sidestep.core.model import Protocol

_IP = {4: "ip", 6: "ipv6"}
NETWORK_TYPE = " ip ospf network non-broadcast"
"""ospfd leaves out the /32 addresses of a point-to-point device. `broadcast` works too, but FRR 8
drops that line from a config that is saved while the device does not exist."""
OPTIONAL_LINES = {
    Protocol.OSPFV2: (" ip ospf priority 0", " ip ospf cost 10"),
    Protocol.OSPFV3: (" ipv6 ospf6 cost 10",),
}
"""Each spares one late flood: when the new device has waited 40 s for a designated router, and
when zebra has asked for its speed again after 15 s."""


def frr_isis_lines(instance: str, families: Collection[int] = (4,)) -> list[str]:
    """For the process that `router isis INSTANCE` configures."""
    keywords = [keyword for family, keyword in _IP.items() if family in families]
    settings = [f" {keyword} router isis {instance}" for keyword in keywords]
    return [f"interface {device_name(0)}", *settings, " isis passive", "exit"]


def frr_openfabric_lines(config: str, families: Collection[int], ranges: ColorRanges) -> list[str]:
    """fabricd refuses a device with no MAC address, so it redistributes the addresses instead.

    It has one route-map for connected routes. If the `config` names one, that gets a new entry.
    """
    process = re.search(r"^router openfabric .*((?:\n[ !].*)*)", config, re.MULTILINE)
    head, body = (process[0].partition("\n")[0], process[1]) if process else ("", "")
    lines = []
    for family, keyword in ((f, keyword) for f, keyword in _IP.items() if f in families):
        command, name = f" redistribute ipv{family} connected", f"sidestep{family}"
        present = re.search(rf"{command}(?:.* route-map (\S+))?", body)
        if present and not present[1]:
            continue
        colors = ranges.network(family)
        lines.append(f"{keyword} prefix-list {name} permit {colors} ge {colors.max_prefixlen}")
        lines.append(f"route-map {present[1] if present else name} permit 1")
        lines += [f" match {keyword} address prefix-list {name}", "exit"]
        lines += [] if present else [head, f"{command} route-map {name}", "exit"]
    return lines


def frr_ospf_lines(protocol: Protocol, areas: Sequence[str], instance: str = "") -> list[str]:
    """`instance` is the number of an `ospfd -n NUMBER`."""
    lines, process = [], f"ip ospf {instance}".rstrip()
    for index, area in enumerate(areas):
        lines.append(f"interface {device_name(index)}")
        if protocol is Protocol.OSPFV3:
            lines += [f" ipv6 ospf6 area {area}", " ipv6 ospf6 passive"]
        else:
            lines += [f" {process} area {area}", NETWORK_TYPE, " ip ospf passive"]
        lines += [*OPTIONAL_LINES[protocol], "exit"]
    return lines


def bird_interface_line(index: int) -> str:
    """The line for the block of a router's area number `index`, counted from 0."""
    return f'interface "{device_name(index)}" {{ stub; }};'


def bird_lines(areas: Sequence[str]) -> list[str]:
    """What to merge into the area blocks of `protocol ospf`, in either version."""
    return [f"area {area} {{ {bird_interface_line(index)} }};" for index, area in enumerate(areas)]
