"""Whether the operator's firewall, rules and routes allow tunnels through this router.

A tunnel hides its packets from every router that it crosses. So the question is not what the
operator would have done to some packet, but only whether anything here can touch forwarded traffic
at all. Whatever is in doubt is taken to do so. `judge` gives the verdict.
"""
