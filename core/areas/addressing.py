"""An address block for each area, so that its gateways can advertise it as one aggregate.

Block 0 numbers the wires between areas. Block N belongs to area N: first its loopbacks, then its
wires. The blocks are /16s where the space and the network allow.
"""

from __future__ import annotations

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network

from sidestep.core.areas.sets import Routers, members
from sidestep.core.areas.topology import Topology
from sidestep.core.errors import InputError

DEFAULT_SPACE = IPv4Network("10.0.0.0/8")


class Addressing:
    def __init__(
        self, topology: Topology, areas: Sequence[Routers], space: IPv4Network = DEFAULT_SPACE
    ) -> None:
        self.area_of = {r: number for number, area in enumerate(areas, 1) for r in members(area)}
        """Each router's area, counted from 1."""
        self.home_of = []
        """Each wire's area, or 0 if it has ends in several."""
        for wire in topology.wires:
            homes = {self.area_of[end] for end in wire.ends}
            self.home_of.append(homes.pop() if len(homes) == 1 else 0)

        used = [0] + [area.bit_count() + 1 for area in areas]
        places = []
        for wire, home in zip(topology.wires, self.home_of, strict=True):
            bits = (len(wire.ends) + 1).bit_length()
            start = -(-used[home] >> bits) << bits
            used[home] = start + (1 << bits)
            places.append((start, 32 - bits))
        shortest, longest = (
            space.prefixlen + len(areas).bit_length(),
            32 - (max(used) - 1).bit_length(),
        )
        if shortest > longest:
            raise InputError(
                f"{space} is too small for {len(areas)} areas and the links between them; "
                f"they need a /{space.prefixlen - shortest + longest}"
            )
        length = min(max(16, shortest), longest)
        self.blocks = [
            IPv4Network((int(space.network_address) + (number << 32 - length), length))
            for number in range(len(areas) + 1)
        ]
        self.subnets = [
            IPv4Network((self.blocks[home][start], prefix_length))
            for home, (start, prefix_length) in zip(self.home_of, places, strict=True)
        ]
        self.loopbacks: dict[int, IPv4Address] = {
            router: block[position]
            for area, block in zip(areas, self.blocks[1:], strict=True)
            for position, router in enumerate(members(area), 1)
        }


def area_address(number: int) -> str:
    """The IS-IS address of an area that is counted from 1. It reads as the decimal number."""
    return f"49.{number:04d}"
