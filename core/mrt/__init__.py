"""Maximally Redundant Trees by the MRT Lowpoint algorithm of RFC 7811.

`island` finds who takes part (5.2, 5.3), `gadag` orders them (5.5, 5.6), `trees` gives one node's
blue and red next hops (5.7, 7.1), `alternates` the color that survives a failure (5.8), and `proxy`
the same for destinations that hang off the island (5.9).
"""
