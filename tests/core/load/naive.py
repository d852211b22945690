"""Loads worked out one demand at a time, with nothing of `core.load`."""

from collections import defaultdict

import networkx as nx


def over_graph(graph, demands):
    """Under ECMP, on a NetworkX graph with a `metric` on each arc."""
    loads, costs = (
        defaultdict(float),
        dict(nx.all_pairs_dijkstra_path_length(graph, weight="metric")),
    )

    def send(router, sink, amount):
        hops = [
            neighbor
            for neighbor, arc in graph[router].items()
            if arc["metric"] + costs[neighbor][sink] == costs[router][sink]
        ]
        for neighbor in hops:
            loads[router, neighbor] += amount / len(hops)
            send(neighbor, sink, amount / len(hops))

    for (source, sink), amount in demands.items():
        if sink in costs.get(source, ()):
            send(source, sink, amount)
    return loads


def at_rest_and_converged(database, demands):
    """Each arc's load, and its greatest once any one link or router has gone."""
    graph = nx.DiGraph((*link[:2], {"metric": link.metric}) for link in database.areas[0].links)
    gone = [([], [(a, b), (b, a)]) for a, b in graph.edges if a < b]
    gone += [([router], []) for router in graph]
    after = [over_graph(nx.restricted_view(graph, *each).copy(), demands) for each in gone]
    normal = over_graph(graph, demands)
    return (
        {arc: normal[arc] for arc in graph.edges},
        {arc: max(loads[arc] for loads in after) for arc in graph.edges},
    )


def over_journeys(journeys, amount, loads):
    """Each branch of a packet's journeys, as step lists, gets an even share where they part."""
    by_move = defaultdict(lambda: defaultdict(list))
    for step, *rest in filter(None, journeys):
        tunnel = step.repair if step.repair and step.repair.endpoint else None
        move = tunnel._replace(failed=None, via=None, protects=None, limit="") if tunnel else None
        by_move[move or step.next_hop][step.next_hop].append(rest)
    for by_hop in by_move.values():
        for hop, onward in by_hop.items():
            share = amount / len(by_move) / len(by_hop)
            loads[hop.link.source, hop.link.target] += share
            if hop.on_lan:
                loads[hop.link.target, hop.neighbor] += share
            over_journeys(onward, share, loads)
