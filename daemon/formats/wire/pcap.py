"""Capture files, pcap and pcapng. The result is the database as it stood at the last packet."""

from __future__ import annotations

import io
from collections.abc import Iterator
from struct import error as StructError
from typing import Any

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import safe_name
from sidestep.daemon.formats.wire import scapy
from sidestep.daemon.formats.wire.frames import LINK_TYPES, Frame, Packet
from sidestep.daemon.formats.wire.listener import Listener, introductions_first

_PCAP = (b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a")
_LATE = "start the capture before the IGP"


class _Strict(io.BytesIO):
    """scapy takes a file that is cut short, or damaged, for one that has ended. This tells."""

    boundary = True
    """Whether the next read begins a record."""
    ended_cleanly = False

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size and len(data) < size:
            self.ended_cleanly = not data and self.boundary
            raise EOFError
        self.boundary = False
        return data


def _frames(content: bytes) -> Iterator[Frame]:
    link_types = set()
    for data, link_type, time, name, direction in _records(content):
        link_types.add(link_type)
        if link_type in LINK_TYPES:
            frame = LINK_TYPES[link_type](data)
            outgoing = frame.outgoing if direction not in (1, 2) else direction == 2
            yield frame._replace(time=time, interface=name + frame.interface, outgoing=outgoing)
    if link_types and link_types.isdisjoint(LINK_TYPES):
        raise InputError(f"its link type is {min(link_types)}, which sidestep does not read")


def _records(content: bytes) -> Iterator[tuple[bytes, int, float, str, int | None]]:
    file = _Strict(content)
    count, time = 0, 0.0
    reader: Any = None
    try:
        reader = scapy("utils").RawPcapReader(file)
        while True:
            file.boundary = True
            data, about = next(reader)
            count += 1
            if not content.startswith(_PCAPNG):
                time = about.sec + about.usec / (1e9 if reader.nano else 1e6)
                yield data, reader.linktype & 0xFFFF, time, "", None
                continue
            if about.tshigh is not None:
                time = (about.tshigh << 32 | about.tslow) / about.tsresol
            name = safe_name((about.ifname or b"").decode(errors="replace"))
            yield data, about.linktype, time, name, getattr(about, "direction", None)
    except (StopIteration, scapy("error").Scapy_Exception, StructError):
        pass
    if not (reader is not None and (file.ended_cleanly or _ends_with_block(content, file))):
        how = "cut short" if file.tell() >= len(content) else "damaged"
        raise InputError(f"the capture is {how} after {count:,} packets; stop it before copying it")


def _ends_with_block(content: bytes, file: _Strict) -> bool:
    """Whether a pcapng file was read to the end of a last block that holds no packet."""
    if not content.startswith(_PCAPNG) or file.tell() < len(content):
        return False
    length = int.from_bytes(content[-4:], "big" if content[8:12] == _BYTE_ORDERS[0] else "little")
    return 12 <= length <= len(content) and content[-length:][4:8] == content[-4:]


class _Captures:
    """The packets of all the files, replayed in the order of their times."""

    def __init__(self) -> None:
        self.listener = Listener()
        self.packets: list[Packet] = []
        self.files = 0

    def finish(self, collector: Collector) -> None:
        listener = self.listener
        if self.files > 1:
            self.packets.sort(key=lambda packet: packet.frame.time)
        for packet in self.packets if self.files > 1 else introductions_first(self.packets):
            if self.files > 1 and packet.frame.outgoing is not None:
                packet = packet._replace(frame=packet.frame._replace(outgoing=None))
            listener.hear(packet)
        discarded = [f"{cause} ({count:,})" for cause, count in listener.faults.items()]
        if discarded:
            collector.note(f"discarded {', '.join(discarded)}")
        if listener.cut_short:
            collector.partial("packets are cut short; capture them whole, with `tcpdump -s 0`")
        instances, others = listener.instances()
        if others:
            collector.note(f"read the lowest instance of each IGP, and not {', '.join(others[:5])}")
        if not instances:
            collector.note("the capture holds no IS-IS or OSPF packets that can be read")
        elif not any(instance.version for instance in instances) and not discarded:
            collector.partial(f"the capture holds no LSP or LSA ({_LATE})")
        for instance in instances:
            end = listener.last_heard[instance.protocol]
            instance.age(end)
            headers = [header for each in instance.stores.values() for header, _ in each.records()]
            if headers and all(header.withdrawn for header in headers):
                collector.note(f"all that the capture holds of {instance.protocol} has been purged")
            elif missing := list(instance.missing(end)):
                collector.partial(f"{'; '.join(missing[:2])} ({_LATE})")
            elif late := instance.unproved(end, adjacent_only=True):
                collector.partial(f"the adjacency in {late[0]} is older than the capture ({_LATE})")
            elif unproved := instance.unproved(end, adjacent_only=False):
                collector.note(
                    f"the capture has no database exchange to prove that {unproved[0]} is whole"
                )
            instance.add_to(collector.part(instance.records_class))
            if instance.router:
                collector.saved_on(instance.protocol, instance.router)


def _read(document: Document, collector: Collector) -> None:
    captures = collector.part(_Captures)
    captures.files += 1
    captures.packets += filter(None, map(captures.listener.unwrap, _frames(document.data)))


def _recognise(document: Document) -> bool:
    data = document.data
    return data.startswith(_PCAP) or (data.startswith(_PCAPNG) and data[8:12] in _BYTE_ORDERS)


FORMAT = Format("pcap and pcapng", _recognise, _read, often_partial=True)
