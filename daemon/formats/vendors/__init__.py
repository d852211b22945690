"""The OSPFv2 and IS-IS printouts of Cisco IOS, IOS XR and NX-OS, Junos and Arista EOS.

Each dialect's module turns text into sections, one for each process or level that it shows. `ospf`
and `isis` gather the sections of all files, choose among processes, and judge what is missing.
"""

from __future__ import annotations

from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.vendors import (
    cisco_isis,
    cisco_ospf,
    eos_isis,
    isis,
    isis_hostnames,
    junos_isis,
    junos_ospf,
    nxos_isis,
    ospf,
)
from sidestep.daemon.formats.vendors.platforms import NAME
from sidestep.daemon.formats.vendors.wrapping import unwrap

_OSPF = cisco_ospf, junos_ospf
_ISIS = cisco_isis.IOS, cisco_isis.IOS_XR, nxos_isis.DIALECT, junos_isis.DIALECT, eos_isis.DIALECT


def _recognise(document: Document) -> bool:
    text = document.text
    return (
        any(dialect.recognise(text) for dialect in _OSPF)
        or any(dialect.recognise(text) for dialect in _ISIS)
        or isis_hostnames.recognise(text)
    )


def _read(document: Document, collector: Collector) -> None:
    text = unwrap(document.text)
    if sections := [s for each in _OSPF if each.recognise(text) for s in each.sections(text)]:
        collector.part(ospf.Printouts).files.append((document.name, sections))
    listings = [found for each in _ISIS if each.recognise(text) for found in each.listings(text)]
    tables = list(isis_hostnames.tables(text))
    if listings or tables:
        printouts = collector.part(isis.Printouts)
        printouts.files.append((document.name, listings))
        printouts.tables += tables
    if ospf.VERSION_3.search(text):
        collector.note(ospf.NO_VERSION_3)


FORMAT = Format(NAME, _recognise, _read)
