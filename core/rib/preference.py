"""Which advertisement of a prefix wins, whatever the cost.

A rank is (protocol, class, external metric, preference), and the lowest wins. Advertisements that
differ in preference alone are ranked differently by different routers, so a border router may route
such a prefix through another area than its neighbors do.
"""

from __future__ import annotations

from sidestep.core.colors import is_level_1
from sidestep.core.model import AreaKey, PrefixKind, Protocol

Rank = tuple[int, int, int, int]

PREFERRED, ORDINARY, IGNORED = range(3)
"""Preferences. An ignored advertisement gives no route, but shows what a border router does."""

EXTERNAL_KINDS = frozenset(PrefixKind) - {PrefixKind.INTRA, PrefixKind.INTER}
NSSA_KINDS = frozenset({PrefixKind.NSSA_1, PrefixKind.NSSA_2})
TYPE_2_KINDS = frozenset({PrefixKind.EXTERNAL_2, PrefixKind.NSSA_2})
"""Their metric is compared first, and is no part of the cost."""

OSPF_INFINITY = 0xFFFFFF
ISIS_MAXIMUM_PATH = 0xFE000000

_OSPF, _ISIS = 110, 115
ATTACHED_DEFAULTS: dict[int, Rank] = {4: (_ISIS, 5, 0, PREFERRED), 6: (_ISIS, 0, 0, PREFERRED)}
"""By IP version. FRR prefers any advertised 0.0.0.0/0, but compares ::/0 by its cost."""


def is_backbone(key: AreaKey) -> bool:
    return key.area in ("0.0.0.0", "0")


def isis_rank(key: AreaKey, kind: PrefixKind, metric: int) -> Rank:
    """RFC 5302 3.2: level 1, level 2, leaked down; then the same levels with external metrics."""
    level_1 = is_level_1(key)
    if kind in TYPE_2_KINDS:
        return _ISIS, 3 if level_1 else 4, metric, PREFERRED
    if level_1:
        return _ISIS, 2 if kind is PrefixKind.INTER else 0, 0, PREFERRED
    return _ISIS, 1, 0, PREFERRED


def ospf_rank(kind: PrefixKind, metric: int, preference: int) -> Rank:
    """RFC 2328 11: intra-area, inter-area, type 1, type 2. NSSA routes rank as other externals."""
    if kind in TYPE_2_KINDS:
        return _OSPF, 2, metric, preference
    return _OSPF, int(kind in EXTERNAL_KINDS), 0, preference


def is_isis(key: AreaKey) -> bool:
    return key.protocol is Protocol.ISIS
