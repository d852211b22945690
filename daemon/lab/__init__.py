"""Real routers in network namespaces, for the demo, `sidestep lab`, tests and benchmarks.

`spec` describes a network, `topologies` makes one from a database, and `configs` renders it.
"""
