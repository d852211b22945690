"""Each maker's commands for saving a database."""

from __future__ import annotations

import re
from typing import NamedTuple


class Platform(NamedTuple):
    name: str
    ospf_advice: str
    isis_advice: str


def _platform(name: str, ospf: str, isis: str) -> Platform:
    return Platform(name, f"on {name}, save all of {ospf}", f"on {name}, save all of {isis}")


_EACH_TYPE = "and the same for `network`, `summary`, `asbr-summary`, `external` and `nssa-external`"
_ISIS = "`show isis database detail` and `show isis hostname`"

IOS = _platform("IOS", f"`show ip ospf database router`, {_EACH_TYPE}", _ISIS)
IOS_XR = _platform("IOS XR", f"`show ospf database router`, {_EACH_TYPE}", _ISIS)
NX_OS = _platform("NX-OS", "`show ip ospf database detail`", _ISIS)
EOS = _platform("EOS", "`show ip ospf database detail`", _ISIS)
JUNOS = _platform(
    "Junos",
    "`show ospf database extensive | no-more`",
    "`show isis database extensive | no-more` and `show isis hostname | no-more`",
)

# IOS XR prints the time before every reply, and may name its processes.
_XR = re.compile(r":\d\d:\d\d\.\d{3} \w{1,6} *+\n|\(Process ID (?!\d{1,5}\))")


def of_ospf(text: str) -> Platform:
    """Which of those that print OSPF as IOS does printed this."""
    if "(Instance ID " in text or "with ID(" in text or "LS Age: " in text:
        return EOS
    if re.search(r"\(Process ID [^\s,]{1,64} VRF |Number of links: |Checksum Link Count", text):
        return NX_OS
    return IOS_XR if _XR.search(text) else IOS
