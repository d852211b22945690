"""Small random networks with all that real ones have, for property tests."""

from random import Random

from hypothesis import strategies as st

from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol

LEVEL_2 = AreaKey(Protocol.ISIS, "level-2")


def random_links(random, routers, *, lans=True, name="9"):
    """A connected mesh with parallel links and asymmetric metrics, as (pseudonodes, links)."""
    top = random.choice([1, 3, 10])
    asymmetric = random.random() < 0.5
    pairs = [(routers[i], random.choice(routers[:i])) for i in range(1, len(routers))]
    pairs += [random.sample(routers, 2) for _ in range(random.randint(0, len(routers)))]
    links = []
    for a, b in pairs:
        metric = random.randint(1, top)
        links += [Link(a, b, metric), Link(b, a, random.randint(1, top) if asymmetric else metric)]
    pseudonodes = []
    for number in range(random.choice([0, 1, 1, 2, 3]) if lans else 0):
        lan = Node(f"{name}0{number}", pseudonode=True)
        pseudonodes.append(lan)
        for router in random.sample(routers, random.randint(2, min(4, len(routers)))):
            links += [Link(router, lan.id, random.randint(1, top)), Link(lan.id, router, 0)]
    if pseudonodes:
        # Let the LANs stand in for some links, or they would never be the only way.
        for _ in range(random.randint(0, 2)):
            doomed = set(random.choice(pairs))
            links = [link for link in links if {link.source, link.target} != doomed]
    return pseudonodes, links


def random_area(random, *, most=10, lans=True, overload=True, key=LEVEL_2):
    routers = [str(number) for number in range(1, random.randint(3, most) + 1)]
    random.shuffle(routers)
    pseudonodes, links = random_links(random, routers, lans=lans)
    share = random.choice([0, 0, 0.2]) if overload else 0
    nodes = [Node(router, overloaded=random.random() < share) for router in routers]
    prefixes = [Prefix(f"10.0.0.{router}/32", router, 1) for router in routers]
    for number in range(random.randint(0, 3)):
        for router in random.sample(routers, random.randint(2, 3)):
            prefixes.append(Prefix(f"10.1.{number}.0/24", router, random.randint(0, 12)))
    return Area.of(key, nodes + pseudonodes, links, prefixes)


def seeded(build, **options):
    """A Hypothesis strategy for what `build` makes of a random generator."""
    return st.integers(0, 2**32).map(lambda seed: build(Random(seed), **options))


def database_of(text):
    """A plain topology from words such as `a-b` and `a-b:5`; the metric is 1 unless given."""
    links = []
    for word in text.split():
        ends, _, metric = word.partition(":")
        links.append((*ends.split("-"), int(metric or 1)))
    return Database.from_links(links)
