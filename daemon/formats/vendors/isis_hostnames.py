"""Each maker's `show isis hostname`: which system ID has which name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from sidestep.daemon.formats.vendors import platforms
from sidestep.daemon.formats.vendors.instances import Instance
from sidestep.daemon.formats.vendors.isis_text import SYSTEM_ID
from sidestep.daemon.formats.vendors.platforms import Platform

_NAME = r"(?P<instance>[^\s)]{1,64})"
_VRF = r"(?:\s++VRF:\s++(?P<vrf>\S{1,64}))?"
_TITLES = {
    platforms.IOS: rf"Level +System ID +Dynamic Hostname +\({_NAME}\)",
    platforms.IOS_XR: rf"IS-IS {_NAME} hostnames\s++Level +System ID +Dynamic Hostname",
    platforms.NX_OS: rf"IS-IS Process: {_NAME} dynamic hostname table{_VRF}\s++Level[^\n]*+",
    platforms.EOS: rf"IS-IS Instance: {_NAME}{_VRF}\s++Level +System ID +Hostname",
    platforms.JUNOS: r"IS-IS hostname database:\s++System ID +Hostname[^\n]*+",
}
_ROW = re.compile(
    rf"\s*+(?:[L12,/*]{{1,6}}+ ++){{0,2}}({SYSTEM_ID})(?:\.00-\w\w)?\*? ++(\S{{1,255}})[^\n]*+"
)


class Table(NamedTuple):
    platform: Platform
    instance: Instance
    names: dict[str, str]
    """The hostname of each system ID."""


def recognise(text: str) -> bool:
    return any(tables(text))


def tables(text: str) -> Iterator[Table]:
    if "ostname" not in text or ("Level" not in text and "System ID" not in text):
        return
    for platform, pattern in _TITLES.items():
        for title in re.finditer(pattern, text):
            names, position = {}, title.end()
            while row := _ROW.match(text, position):
                names[row[1].lower()], position = row[2], row.end()
            groups = title.groupdict()
            yield Table(platform, Instance.of(groups.get("instance"), groups.get("vrf")), names)
