"""The fuzzer's checks and mutations, seeded and short."""

import random

import pytest

from tests.fuzz.mutate import mutate
from tests.fuzz.targets import TARGETS

BYTES_EACH = 500_000


@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_file_is_refused_or_gives_a_sound_database(name):
    seeds, check = TARGETS[name].seeds(), TARGETS[name].check
    assert seeds
    chance = random.Random(name)
    for _ in range(max(40, min(300, BYTES_EACH * len(seeds) // sum(map(len, seeds))))):
        check(mutate(chance.choice(seeds), chance))
