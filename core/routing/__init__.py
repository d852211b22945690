"""A router's routing table, as its IGP would compute it from the same database.

`index` groups the prefixes, `offers` finds where each advertisement leads and `preference` ranks
those. `table` turns the winners into targets that the repair choice understands, and `router` gives
each its protection.
"""
