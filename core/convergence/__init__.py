"""How to get from the IGP's old routes to its new ones without a loop (RFC 7812 12.1).

Routers install new routes at different moments, and a mix of old and new can loop. So each router
spends a while on a *course* that is safe beside either: a new next hop that is also nearer to the
destination by the old metrics, or a tunnel to a router that the change leaves alone.
"""
