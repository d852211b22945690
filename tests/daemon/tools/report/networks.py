"""Networks that are hard on the page."""

from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol
from tests.networks import database_of

HOSTILE = [
    "<script>",
    "</script><script>window.broken=1</script>",
    '"><img src=x onerror="window.broken=1">',
    "<!-- $title &amp; ${data}",
]


def awkward():
    """A LAN, parallel links, equal costs, a cut link, and a prefix that two routers advertise."""
    pairs = [("1", "2", 10), ("1", "2", 10), ("2", "3", 10), ("3", "4", 7), ("4", "5", 10)]
    pairs += [("5", "1", 10), ("5", "6", 3), ("3", "7", 10), ("7", "8", 10), ("8", "4", 10)]
    links = [
        link for a, b, cost in pairs for link in (Link(a, b, cost), Link(b, a, cost + (a == "4")))
    ]
    links += [link for r in "124" for link in (Link(r, "lan", 20), Link("lan", r, 0))]
    nodes = [*map(Node, "12345678"), Node("lan", pseudonode=True)]
    prefixes = [Prefix("192.0.2.0/24", router, 1) for router in "68"]
    return Database((Area.of(AreaKey(Protocol.ISIS, "level-2"), nodes, links, prefixes),))


def hostile():
    nodes = [Node(str(number), name) for number, name in enumerate(HOSTILE)]
    links = [Link(a.id, b.id, 1) for a in nodes for b in nodes if a != b]
    return Database((Area.of(AreaKey(Protocol.TOPOLOGY, "0"), nodes, links),))


def diamonds(count):
    """A chain, with two equal ways from each junction to the next."""
    ways = [(f"{side}{n}", n) for n in range(count) for side in "ab"]
    return database_of(" ".join(f"j{n}-{way} {way}-j{n + 1}" for way, n in ways))


def cities(count, size):
    """Cities with long names, in each of which all routers hang on two hubs."""
    name = "{}.city{}.example.net".format
    links = [
        f"{name(f'hub{hub}', city)}-{other}"
        for city in range(count)
        for hub in range(2)
        for other in [
            name(f"hub{hub}", (city + 1 + hub) % count),
            *(name(f"edge{edge}", city) for edge in range(size - 2)),
        ]
    ]
    return database_of(" ".join(links))
