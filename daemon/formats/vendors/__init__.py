"""The OSPFv2 and IS-IS printouts of Cisco IOS, IOS XR and NX-OS, Junos and Arista EOS.

Each dialect's module turns text into sections, one for each process or level that it shows. `ospf`
and `isis` gather the sections of all routers, choose among processes, and judge what is missing.
"""

from __future__ import annotations

from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.terminal_log import unwrap
from sidestep.daemon.formats.vendors import cisco_ospf, eos_isis, isis, junos_isis, junos_ospf, ospf
from sidestep.daemon.formats.vendors.cisco_isis import IOS, IOS_XR, NX_OS
from sidestep.daemon.formats.vendors.isis_names import hostname_tables
from sidestep.daemon.formats.vendors.processes import Origin

_OSPF = cisco_ospf, junos_ospf
_ISIS = IOS, IOS_XR, NX_OS, junos_isis.DIALECT, eos_isis.DIALECT


def _recognise(document: Document) -> bool:
    return any(
        any(dialect.recognise(text) for dialect in (*_OSPF, *_ISIS)) or any(hostname_tables(text))
        for _, _, text in document.log.sessions()
    )


def _read(document: Document, collector: Collector) -> None:
    for host, lines_before, wrapped in document.log.sessions():
        origin, text = Origin(document.name, host, lines_before), unwrap(wrapped)
        for dialect in _OSPF:
            if dialect.recognise(text):
                collector.part(ospf.Printouts).texts.append((origin, text, dialect.sections))
        listings = [
            found for each in _ISIS if each.recognise(text) for found in each.listings(text)
        ]
        if (tables := list(hostname_tables(text))) or listings:
            collector.part(isis.Printouts).listings += ((origin, each) for each in listings)
            collector.part(isis.Printouts).tables += tables
    if ospf.VERSION_3.search(document.text):
        collector.note(ospf.NO_VERSION_3)


FORMAT = Format("Cisco, Junos and Arista printouts", _recognise, _read)
