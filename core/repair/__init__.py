"""The choice of a repair for each primary next hop of one router in one area.

`vantage` holds what the router sees and what can fail around it. `neighbors` proves neighbors
loop-free (RFC 5286) and `methods` picks among them; `tunnels` finds tunnel endpoints (RFC 7812
11.1); `cuts` and `limits` tell what cannot be repaired. `choice` puts all that in order, and `area`
runs it for every destination.
"""
