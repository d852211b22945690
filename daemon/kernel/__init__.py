"""Reads and writes the kernel, and decides nothing.

`netlink` is the socket. `links`, `routes`, `rules` and `nexthops` each turn one kind of object into
its messages and back, and are light enough for the detector. The other modules look after one more
thing that sidestep installs, and `policy` reads what the router's operator has installed.
"""
