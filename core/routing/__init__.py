"""A router's routing table, as its IGP would compute it from the same database.

`preference` ranks the advertisements of one prefix, and `table` turns the winners into targets
that the repair choice understands.
"""
