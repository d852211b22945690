"""Each maker's commands for saving a database."""

from __future__ import annotations

import re
from typing import NamedTuple

NAME = "Cisco, Junos and Arista printouts"


class Platform(NamedTuple):
    name: str
    ospf: str
    isis: str
    """With the command for hostnames."""

    @property
    def ospf_advice(self) -> str:
        return f"on {self.name}, save all of {self.ospf}"

    @property
    def isis_advice(self) -> str:
        return f"on {self.name}, save all of {self.isis}"


_EACH_TYPE = "and the same for `network`, `summary`, `asbr-summary`, `external` and `nssa-external`"
_ISIS = "`show isis database detail` and `show isis hostname`"

IOS = Platform("IOS", f"`show ip ospf database router`, {_EACH_TYPE}", _ISIS)
IOS_XR = Platform("IOS XR", f"`show ospf database router`, {_EACH_TYPE}", _ISIS)
NX_OS = Platform("NX-OS", "`show ip ospf database detail`", _ISIS)
EOS = Platform("EOS", "`show ip ospf database detail`", _ISIS)
JUNOS = Platform(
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
