"""A router's routing table, as its IGP would compute it from the same database.

`local_spf` holds its shortest paths. `advertisements` groups the prefixes, `candidates` finds where
each advertisement leads, and `preference` ranks those. `table` turns the winners into targets.
Nothing here knows of repairs.
"""
