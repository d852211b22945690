"""The choice of a repair for each primary next hop of one router in one area.

`vantage` holds what the router sees and what can fail around it, `neighbors` proves neighbors
loop-free (RFC 5286), `tunnels` finds tunnel endpoints (RFC 7812 11.1), `cuts` tells what nothing can
repair, and `choice` puts them in order.
"""
