"""`sidestep verify`: fail each link and router, and report what becomes of the packets."""

from __future__ import annotations

from collections import Counter
from math import inf
from typing import Any

import click

from sidestep.core.plan import CONFIGURABLE_METHODS, Method
from sidestep.core.simulator import (
    DoubleFailures,
    Kind,
    LinkLoops,
    Network,
    Outcome,
    Score,
    Simulator,
    Tally,
    Verification,
)
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.failures import FailureNames, groups_option
from sidestep.daemon.cli.common.options import backtracking_option, load_planned, plan_options
from sidestep.daemon.cli.common.output import (
    glossary,
    json_option,
    print_json,
    print_section,
    print_table,
)
from sidestep.daemon.cli.common.progress import jobs_option, showing_progress
from sidestep.daemon.tools.workers import Workers

_KINDS = {Kind.LINK: "links", Kind.PORT: "LAN ports", Kind.LAN: "LANs", Kind.ROUTER: "routers"}
_SHOWN = 10

_GLOSSARY = glossary(
    {
        "Columns": {
            "Repairable": "Cases in which the routers beside the failure still have a path.",
            "Delivered": "Repairable cases that arrive on every equal-cost branch. The "
            "others are looped or dropped.",
            "Links, Routers": "The share of repairable cases delivered, when a link or LAN fails "
            "and when a router does.",
            "Stretch": "A repaired path's cost over that of the best path left: the mean, "
            "the 95th percentile and the worst.",
            "By last resort": "Delivered cases that the repairs alone would lose. They take a "
            "tunnel in place of a repair, or backtrack.",
            "Cases cut off": "Those that no repair could deliver.",
            "IGP alone": "With --loops: pairs that some order of the routers' updates makes loop, "
            "whether the link goes down or comes up.",
            "sidestep, down, up": "Those that still can with loop-free convergence.",
            "At": "The router that drops the packets, or one on their loop.",
        },
        "Rows": {
            "as configured": "The methods of --methods, in order.",
            "... alone": "That method and no other; `sidestep compute --help` explains each.",
            "plain LFA": "Loop-free alternates alone, as an IGP's own fast reroute has them.",
        },
    }
)


@click.command("verify", epilog=_GLOSSARY)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@plan_options
@click.option("--quick", is_flag=True, help="Skip each method alone, and the double failures.")
@click.option(
    "--pairs",
    type=click.IntRange(min=0),
    metavar="N",
    default=300,
    show_default=True,
    help="Try at most this many pairs of simultaneous failures, and as many sets for --random.",
)
@groups_option
@click.option(
    "--random",
    "random_links",
    type=click.IntRange(min=1),
    metavar="N",
    help="Also fail sets of N links, chosen at random but the same each time.",
)
@click.option(
    "--max-stretch",
    type=click.FloatRange(min=1),
    metavar="RATIO",
    help="Also fail if a repaired path costs more than this times the best one left.",
)
@backtracking_option
@click.option(
    "--loops", is_flag=True, help="Also show the loops that each link's going and coming can make."
)
@click.option("--all", "everything", is_flag=True, help=f"List more than {_SHOWN} rows a table.")
@jobs_option
@json_option
def command(
    inputs: tuple[str, ...],
    quick: bool,
    pairs: int,
    groups: str | None,
    random_links: int | None,
    max_stretch: float | None,
    backtracking: bool,
    loops: bool,
    everything: bool,
    jobs: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Fail each link and router in turn, and follow the packets from every source.

    A case is one failure, one destination, and one source whose traffic runs into the failure.
    The exit status is 1 if a case that leaves a path is not delivered: under a single failure, or
    under those of --groups and --random.
    """
    simulator = Simulator(*load_planned(inputs, **flags), backtracking=backtracking)
    named = FailureNames(simulator).groups(groups)
    with showing_progress() as progress:
        alone = () if quick else CONFIGURABLE_METHODS
        result = simulator.verify(
            alone,
            0 if quick else pairs,
            progress,
            Workers(jobs),
            groups=named,
            random_links=random_links or 0,
            random_sets=pairs,
        )
        links = simulator.loops(progress, Workers(jobs)) if loops else None
    too_long = sum(not each.stretch <= (max_stretch or inf) for each in result.detours.values())
    passed, limit = result.passed and not too_long, None if everything else _SHOWN
    if as_json:
        more = {} if links is None else {"loops": list(map(_loops_json, links))}
        print_json(_to_json(simulator, result, limit) | more | {"passed": passed})
    else:
        _print(simulator, result, links, limit)
        _print_verdict(result.required, result.score.total.looped_unrepairable, too_long)
    click.get_current_context().exit(0 if passed else 1)


def _tally_json(tally: Tally) -> dict[str, int]:
    names = "cases", "repairable", "delivered", "looped", "dropped", "looped_unrepairable"
    return {name: getattr(tally, name) for name in names}


def _score_json(score: Score) -> dict[str, object]:
    stretch = score.stretch
    return {
        **_tally_json(score.total),
        "coverage": score.total.coverage,
        "failures": {kind: _tally_json(tally) for kind, tally in score.kinds.items()},
        "stretch": {
            "mean": round(stretch.mean, 3),
            "median": stretch.quantile(0.5),
            "p95": stretch.quantile(0.95),
            "max": stretch.quantile(1),
        },
    }


def _to_json(simulator: Simulator, result: Verification, limit: int | None) -> dict[str, object]:
    asked: dict[str, object] = {}
    if result.groups:
        asked["groups"] = {name: _several_json(each) for name, each in result.groups.items()}
    if result.random:
        asked["random"] = _several_json(result.random, "sets")
    return {
        **_score_json(result.score),
        "detours": [
            {"failure": failure.to_json(), "router": router, **detour._asdict()}
            for (failure, router), detour in result.worst_detours[:limit]
        ],
        "methods": simulator.options.methods,
        "alone": {method: _score_json(score) for method, score in result.alone.items()},
        "findings": [
            found._asdict() | {"failure": found.failure and found.failure.to_json()}
            for found in result.findings
        ],
        "unrepairable": [
            failure.to_json() | {"cases": cases}
            for failure, cases in result.unrepairable.most_common()
        ],
        "double": _several_json(result.double, "pairs"),
        **asked,
    }


def _several_json(several: DoubleFailures, sets: str = "") -> dict[str, object]:
    return {
        **({sets: several.pairs, "possible": several.possible} if sets else {}),
        **_tally_json(several.tally),
        "by_last_resort": several.by_last_resort,
        "reasons": dict(several.reasons.most_common()),
    }


def _loops_json(link: LinkLoops) -> dict[str, object]:
    cases = {"igp_alone": link.alone, "down": link.down, "up": link.up}
    return link.link.to_json() | {name: loops.sources for name, loops in cases.items()}


def _percent(tally: Tally) -> str:
    """Rounded down, so that only the whole reads as 100%."""
    if not tally.repairable:
        return "-"
    return f"{1000 * tally.delivered // tally.repairable / 10:.1f}%"


def _print(
    simulator: Simulator, result: Verification, links: list[LinkLoops] | None, limit: int | None
) -> None:
    network, score = simulator.network, result.score
    tried = Counter(failure.kind for failure in network.failures)
    rows = [(f"{tried[k]:,} {_KINDS[k]}", tally) for k, tally in score.kinds.items() if tried[k]]
    if score.baseline.cases:
        rows.append(("nothing", score.baseline))
    print_table(
        ["Failed in turn", "Cases>", "Repairable>", "Delivered>", "Looped>", "Dropped>"],
        [
            [name, *(f"{n:,}" for n in (t.cases, t.repairable, t.delivered, t.looped, t.dropped))]
            for name, t in [*rows, ("all", score.total)]
        ],
        f"Single failures, with {', '.join(simulator.options.methods)}",
    )
    _print_coverage(result)
    print_section(
        "The worst detours; `sidestep trace --installed` shows one's way",
        ["Failure", "From", "To", "Cost>", "Best left>", "Stretch>"],
        [
            [
                *(network.describe(failure), network.label(router), network.label(to)),
                *(f"{cost:,}", f"{best:,}", f"{stretch:.2f}"),
            ]
            for (failure, router), (stretch, cost, best, to) in result.worst_detours
        ],
        limit,
    )
    _print_findings(network, result, limit)
    print_section(
        "Nothing can repair the loss of these: they leave no path",
        ["Failure", "Cases cut off>"],
        [[network.describe(f), f"{cases:,}"] for f, cases in result.unrepairable.most_common()],
        limit,
    )
    _print_several(result.double, "Two failures at once", "pairs")
    if result.random:
        _print_several(result.random, "Links at random", "sets")
    _print_groups(result, limit)
    if links is not None:
        _print_loops(network, links, limit)


def _print_coverage(result: Verification) -> None:
    scores = {"as configured": result.score}
    for method, score in sorted(result.alone.items(), key=lambda item: item[0] is Method.LFA):
        scores["plain LFA" if method is Method.LFA else f"{method} alone"] = score
    print_section(
        "Coverage of repairable cases, and path cost over the best surviving path's",
        ["Methods", "Links>", "Routers>", "Looped>", "Mean stretch>", "95%>", "Worst>"],
        [
            [
                name,
                _percent(score.links),
                _percent(score.routers),
                f"{score.total.looped + score.total.looped_unrepairable:,}",
                *(
                    f"{value:.2f}" if score.stretch.percents else "-"
                    for value in (score.stretch.mean, *map(score.stretch.quantile, (0.95, 1)))
                ),
            ]
            for name, score in scores.items()
        ],
        None,
    )


def _print_findings(network: Network, result: Verification, limit: int | None) -> None:
    reasons: Counter[tuple[Outcome, str]] = Counter()
    for found in result.findings:
        reasons[found.outcome, found.reason] += found.cases
    print_section(
        "Why packets were lost",
        ["Outcome", "Cases>", "Reason"],
        [[outcome, f"{cases:,}", reason] for (outcome, reason), cases in reasons.most_common()],
        None,
    )
    print_section(
        "Where packets were lost; `sidestep trace --installed` shows one's way",
        ["Failure", "Outcome", "At", "Cases>", "For example", "Reason"],
        [
            [
                network.describe(found.failure) if found.failure else "none",
                found.outcome + ("" if found.repairable else " (no path)"),
                network.label(found.router),
                f"{found.cases:,}",
                f"{network.label(found.source)} to {network.label(found.destination)}",
                found.reason,
            ]
            for found in result.findings
        ],
        limit,
    )


def _print_groups(result: Verification, limit: int | None) -> None:
    groups = sorted(result.groups.items(), key=lambda group: group[1].tally.coverage)
    rows = []
    for name, group in groups:
        t = group.tally
        counts = t.cases, t.repairable, t.delivered, group.by_last_resort, t.looped, t.dropped
        why = next((reason for reason, _ in group.reasons.most_common()), "-")
        rows.append([name, *(f"{count:,}" for count in counts), why])
    headers = "Cases>", "Repairable>", "Delivered>", "By last resort>", "Looped>", "Dropped>"
    print_section("Groups that fail as one", ["Group", *headers, "Reason"], rows, limit)


def _print_several(double: DoubleFailures, title: str, sets: str) -> None:
    tally = double.tally
    if not tally.cases:
        return
    tried = "all" if double.pairs == double.possible else f"a sample of {double.pairs:,} of"
    click.echo()
    click.secho(f"{title}: {tried} {double.possible:,} {sets}", bold=True)
    click.echo(
        f"{tally.repairable:,} of {tally.cases:,} cases leave a path. Of those, "
        f"{tally.delivered:,} are delivered ({_percent(tally)}), {tally.looped:,} loop and "
        f"{tally.dropped:,} are dropped{':' if double.reasons else '.'}"
    )
    width = len(f"{max(double.reasons.values(), default=0):,}")
    for reason, cases in double.reasons.most_common():
        click.echo(f"  {cases:>{width},}  {printable(reason)}")
    if double.by_last_resort:
        click.echo(f"{double.by_last_resort:,} of those delivered need a last resort.")


def _print_loops(network: Network, links: list[LinkLoops], limit: int | None) -> None:
    def example(link: LinkLoops) -> str:
        destination, sources = min(
            (link.down.sources or link.up.sources or link.alone.sources).items()
        )
        return f"{network.label(sources[0])} to {network.label(destination)}"

    looping = [link for link in links if link.alone.pairs]
    looping.sort(key=lambda link: (-link.down.pairs - link.up.pairs, -link.alone.pairs))
    print_section(
        "Pairs of routers that can loop while the IGP converges",
        ["Link", "IGP alone>", "sidestep, down>", "sidestep, up>", "For example"],
        [
            [network.describe(link.link), *(f"{each.pairs:,}" for each in link[1:]), example(link)]
            for link in looping
        ],
        limit,
    )
    left = sum(bool(link.down.pairs or link.up.pairs) for link in looping)
    click.echo(
        f"\n{len(looping):,} of {len(links):,} links can make loops under the IGP alone, and "
        f"{left:,} with sidestep's loop-free convergence on."
    )


def _print_verdict(total: Tally, looped_unrepairable: int, too_long: int) -> None:
    click.echo()
    if looped_unrepairable:
        click.secho(
            f"Warning: {looped_unrepairable:,} cases that leave no path loop until the IGP "
            "converges. A repair by a neighbor that is not downstream can do that.",
            fg="yellow",
        )
    if lost := total.repairable - total.delivered:
        verdict = f"FAILED: {lost:,} of {total.repairable:,} repairable cases are not delivered."
    elif too_long:
        verdict = f"FAILED: --max-stretch is exceeded by {too_long:,} of the worst detours."
    elif total.repairable:
        verdict = f"Passed: all {total.repairable:,} repairable cases are delivered."
    else:
        verdict = "Passed, but no failure here leaves a second path, so nothing is protected."
    click.secho(verdict, fg="red" if lost or too_long else "green", bold=True)
