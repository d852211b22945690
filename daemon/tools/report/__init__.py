"""Pictures of a network: one HTML file that works offline, or a Graphviz file.

`drawing` numbers what is drawn. `repairs` and `summary` take what the planner and the
simulator say about it, and `page` packs that with the scripts that show it. The page looks single
failures up; for several it follows packets itself, by the simulator's clauses in `tables`.
"""

from sidestep.daemon.tools.report.page import write_area_report, write_report

__all__ = ["write_area_report", "write_report"]
