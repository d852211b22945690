"""Repairs for the routes that resolve over the IGP's: BGP's, and recursive static ones.

Such a route's *exit* is the router that has its next-hop address. Any other router might choose
another exit, so a repair is always a tunnel to that one. Each exit has three tables with all of its
prefixes: one for each color, and one with the old next hops. They hardly depend on the topology,
and a failure only changes which of them a rule points at, whatever the number of prefixes.
"""
