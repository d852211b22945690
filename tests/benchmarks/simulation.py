"""Run seeded schedules of faults through the whole-network simulation.

python -m tests.benchmarks.simulation [FIRST_SEED [COUNT]]
"""

import gc
import sys
import time
from collections import Counter

import click

from tests.simulation.judge import MOMENT, Violation
from tests.simulation.run import check


@click.command(help=__doc__)
@click.argument("first", default=0)
@click.argument("count", default=10_000)
def main(first, count):
    gc.set_threshold(50_000)  # A run makes many objects and few cycles.
    started, failed, worst = time.process_time(), 0, 0
    excused, longest = Counter(), Counter()
    for seed in range(first, first + count):
        try:
            judge = check(seed)
        except Violation as violation:
            failed += 1
            print(violation, flush=True)
            continue
        worst = max(worst, judge.worst)
        excused.update(limit for limit, seconds in judge.excused.items() if seconds > MOMENT)
        longest |= Counter(judge.excused)
    each = (time.process_time() - started) / count
    print(f"Seeds {first} to {first + count - 1}: {failed} failed; {each:.2f} CPU seconds each.")
    print(f"Outside the stated limits, no pair was worse off for over {worst * 1000:.0f} ms.")
    for limit, schedules in excused.most_common():
        print(f"Limit {limit}: {schedules} schedules, for up to {longest[limit]:.1f} s.")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
