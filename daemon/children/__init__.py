"""What the daemon's two child processes, the detector and the forwarder, have in common.

Each is a small interpreter of its own, so that no computation of the daemon's can delay it. The
daemon starts one through `handle`, and the child begins in `launch`. From then on they exchange
messages over a `channel`. Both children raise their `priority`, and talk to their like on the
neighboring routers through `link_sockets`.
"""
