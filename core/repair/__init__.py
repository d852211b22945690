"""The choice of a repair for each primary next hop of one router in one area.

`failures` lists what can fail around the router. `neighbors` proves neighbors loop-free (RFC 5286)
and `methods` picks among them; `shortest` follows the IGP's next path; `tunnels` finds tunnel
endpoints (RFC 7812 11.1); `cuts` and `limits` tell what cannot be repaired, and `gates` what must
not be, because of filters. `choice` puts all that in order, and `protection` makes the plan's
values of it: `area` for every router, and `routes` for every prefix. `inter_area` adds what only a
border router can do, and `explain` gives the trees' part for `sidestep compute` to print.
"""
