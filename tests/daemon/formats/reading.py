"""Short ways to read a text with its notes, and to write the network that it should give."""

from sidestep.core.model import Database
from sidestep.daemon.formats.base import AUTOMATIC, Collector, Document
from sidestep.daemon.formats.reading import collect, finish


def read(text, layout=AUTOMATIC):
    collector = Collector(layout=layout)
    collect(Document("input", text.encode()), collector)
    reading = finish(collector, ["input"])
    return reading.snapshot.database, "\n".join(reading.notes)


def network(*links):
    """From links such as `ams ber 10`, or `ams ber 10 50` with a reverse metric."""
    return Database.from_links((a, b, *map(int, rest)) for a, b, *rest in map(str.split, links))
