"""What FRR's printouts share."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from sidestep.daemon.formats.igp.ospf_records import Body, Lsa, LsaKey

NAME = "FRR's printouts"
Known = Mapping[LsaKey, Lsa]
"""LSAs from an earlier reading, whose bodies need not be parsed again."""


def with_body(header: Lsa, known: Known, parse: Callable[[], Body | None]) -> Lsa:
    old = known.get(header.key)
    if old and (old.sequence, old.checksum) == (header.sequence, header.checksum):
        return header._replace(body=old.body)
    return header._replace(body=parse())
