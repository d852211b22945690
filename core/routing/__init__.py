"""A router's routing table, as its IGP would compute it from the same database.

`index` groups the prefixes, `preference` ranks the advertisements of one, `table` turns the winners
into targets that the repair choice understands, and `router` gives each its protection.
"""
