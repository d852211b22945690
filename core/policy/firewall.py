"""Whether a firewall lets tunnel packets by, and treats the tunnel as it treats the IGP's links."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import permutations

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.layout import PROTOCOL, TUNNEL_DEVICE
from sidestep.core.policy import packets
from sidestep.core.policy.packets import ByteOrder, Packet
from sidestep.core.policy.ruleset import Device, Hook, Table
from sidestep.core.policy.treatment import Chain, Treatments

_LOOPBACK_TYPE = 772
_TUNNEL_TO_BE = Device(TUNNEL_DEVICE, 2**31 - 1, PROTOCOL, 0xFFFE, "vxlan")
_ARRIVING = (Hook.INGRESS, Hook.PREROUTING)
_LEAVING = (Hook.POSTROUTING, Hook.EGRESS)


def hooks(source: Device | None, to: Device | None) -> tuple[Hook, ...]:
    """Those on the way between two devices. None is the router itself."""
    if source is None:
        return (Hook.OUTPUT, *_LEAVING)
    return (*_ARRIVING, Hook.INPUT) if to is None else (*_ARRIVING, Hook.FORWARD, *_LEAVING)


class Firewall:
    """Its methods raise `TooLargeError` rather than take long."""

    def __init__(
        self,
        tables: Sequence[Table],
        devices: Sequence[Device],
        links: Collection[str],
        tunnel: TunnelConfig,
        families: Collection[int],
        order: ByteOrder = "little",
    ) -> None:
        """`families` are those of the traffic that repairs carry, and `order` is the machine's."""
        self.treatments = Treatments(tables, order)
        self.links = [device for device in devices if device.name in links]
        self.tunnel = next((d for d in devices if d.name == TUNNEL_DEVICE), _TUNNEL_TO_BE)
        self.others = [
            device
            for device in devices
            if device.hardware_type != _LOOPBACK_TYPE
            and not (device.group == PROTOCOL and device.name.startswith("sidestep"))
        ]
        """Every device that traffic is forwarded from or to, but for the tunnel."""
        self._config = tunnel
        self._payloads = [packets.payload(family, tunnel) for family in sorted(families)]

    def dropping(
        self, packet: Packet, source: Device | None, to: Device | None, *, surely: bool = True
    ) -> Iterator[Chain]:
        """The chains that drop a new flow: surely, or else by default."""
        treatments, unaltered = self.treatments, packet
        drops = treatments.doomed if surely else treatments.drop_by_default
        for hook in hooks(source, to):
            for chain in treatments.chains(hook, packet.family):
                treatment = treatments.of(chain, packet, source, to)
                if treatment in drops:
                    yield chain
                elif treatment in treatments.altering and packet is unaltered:
                    packet = packets.altered(packet, treatments.order)

    def dropping_tunnel(self, family: int) -> Iterator[Chain]:
        """The chains that surely drop tunnel packets from a link, coming in or passing through."""
        colors, order = self._config.ranges.network(family), self.treatments.order
        packet = packets.new_flow(family, packets.UDP, self._config.port, order, to=colors)
        links = self.samples(self.links)
        for link in links:
            yield from self.dropping(packet, link, None)
        for source, to in permutations(links, 2):
            yield from self.dropping(packet, source, to)

    def departure_differences(self, link: Device) -> Iterator[Chain]:
        for source in (None, *self.samples(self.others)):
            if source != link:
                for chain, packet in self._chains(hooks(source, link)):
                    by_link = self.treatments.of(chain, packet, source, link)
                    if by_link != self.treatments.of(chain, packet, source, self.tunnel):
                        yield chain

    def arrival_differences(self, link: Device) -> Iterator[Chain]:
        for to in (None, *self.samples(self.others)):
            # Traffic seldom leaves by the link that it came in by, so there another link stands in.
            peers = [link] if to != link else [d for d in self.samples(self.links) if d != link]
            found = [list(self._arrivals(peer, to)) for peer in peers]
            yield from min(found, key=len, default=[])

    def samples(self, devices: Sequence[Device]) -> list[Device]:
        """Two of each kind of device, so that one is left when the other is the link in hand."""
        kinds: dict[int, list[Device]] = {}
        for device in devices:
            kinds.setdefault(self.treatments.kind(device), []).append(device)
        return [device for alike in kinds.values() for device in alike[:2]]

    def _arrivals(self, link: Device, to: Device | None) -> Iterator[Chain]:
        for chain, packet in self._chains(hooks(link, to)):
            from_link = self.treatments.of(chain, packet, link, to)
            if from_link != self.treatments.of(chain, packet, self.tunnel, to):
                yield chain

    def _chains(self, way: tuple[Hook, ...]) -> Iterator[tuple[Chain, Packet]]:
        for packet in self._payloads:
            for hook in way:
                yield from ((c, packet) for c in self.treatments.chains(hook, packet.family))
