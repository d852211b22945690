"""Where the daemon gets its link-state database: a running FRR or BIRD, a capture, or a file.

`base` is what each kind of source offers, and `opening` chooses among them. `console` and `igp` are
what FRR's and BIRD's share, and `splice` keeps the work of a read in proportion to the change.
"""
