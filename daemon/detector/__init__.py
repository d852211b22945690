"""The detector's process, round the decisions in `core.detector`.

`process` is its loop, and `routine` the short loop that it runs at rest. `fib` is its side of the
kernel. `probes` and `packets` are its tests, and `datagrams` its words to the neighbors. `overload`
says when it gives way to other programs, and `handover` how it passes to a new daemon. Only `trace`
runs in the daemon.
"""
