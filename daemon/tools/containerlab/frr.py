"""The lines that sidestep adds to someone's FRR config.

ospfd takes its interfaces either from `network` statements or from `ip ospf area`, and refuses a
mix. A statement picks by address, which serves a router in one area. A border router has to put
each of sidestep's devices in a different area, so its statements are rewritten as `ip ospf area`.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address

from sidestep.core.colors import ColorRanges
from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon import advertise
from sidestep.daemon.formats.topology.frr_config import FrrConfig


def with_sidestep(config: FrrConfig) -> dict[str, str]:
    """The new text of each file that changes."""
    texts = {inside: config.texts[inside].split("\n") for inside in config.protocols.values()}
    added: defaultdict[str, list[str]] = defaultdict(list)
    for protocol, inside in config.protocols.items():
        areas = sorted(config.areas[protocol], key=IPv4Address)
        families = config.isis_families or {4}
        if protocol is Protocol.ISIS and config.openfabric:
            lines = advertise.frr_openfabric_lines(config.texts[inside], families, ColorRanges())
        elif protocol is Protocol.ISIS:
            lines = advertise.frr_isis_lines(config.isis_instance, families)
        elif not areas:
            raise InputError("its OSPF has no interface, and so no area to put sidestep in")
        elif protocol is Protocol.OSPFV3 or not config.statements:
            lines = advertise.frr_ospf_lines(protocol, areas)
        elif len(areas) == 1:
            lines = advertise.frr_ospf_lines(protocol, areas)
            lines = [line for line in lines if not line.startswith(" ip ospf area")]
            statement = f" network {ColorRanges().ipv4} area {areas[0]}"
            texts[inside][config.statements[-1].line] += f"\n{statement}"
        else:
            lines = [*_areas_by_interface(config), *advertise.frr_ospf_lines(protocol, areas)]
            for _, _, number in config.statements:
                texts[inside][number] = f" ! {texts[inside][number].strip()}"
        keyword = f"ip ospf {config.ospf_area_keyword}"
        added[inside] += [line.replace("ip ospf area", keyword) for line in lines]
    return {inside: _appended(lines, added[inside]) for inside, lines in texts.items()}


def _areas_by_interface(config: FrrConfig) -> Iterator[str]:
    unused = set(config.statements)
    for name in config.interfaces:
        if matches := config.matching(name):
            unused -= set(matches)
            yield from (f"interface {name}", f" ip ospf area {matches[0].area}", "exit")
    if unused:
        network, area, _ = min(unused, key=lambda statement: statement.line)
        raise InputError(
            f"cannot tell which interface 'network {network} area {area}' means; a border"
            " router needs 'ip ospf area' on each interface instead of such statements"
        )


def _appended(lines: list[str], added: Iterable[str]) -> str:
    """A closing `end` leaves configuration mode, and netlab's `do write` saves: both stay last."""
    body, *ending = re.split(r"(?m)^(end|do write)[ \t]*$[\s!]*\Z", "\n".join(lines))[:2]
    comment = "! Advertise sidestep's color addresses."
    return "\n".join([body.rstrip("\n"), comment, *added, "!", *ending, ""])
