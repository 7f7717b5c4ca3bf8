"""The time that each code needs for a given true error."""

import json
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from operator import itemgetter
from pathlib import Path

from .crossing import Crossing, Run, time_to
from .ladders import OURS, PEERS, Ladder
from .picture import draw
from .problems import PROBLEMS
from .processes import ROOT, Row, probe

# The CPU seconds after which a peer's run is stopped.
LIMIT = 20


def climb(ladder: Ladder) -> list[Run]:
    rungs = ladder.rungs()
    return probe("climb", ladder.problem, ladder.code, rungs, LIMIT, module="timed")


def _in_turns(ladders: list[Ladder], runs: dict[Ladder, list[Run]]) -> Iterator[Ladder]:
    """Each, and then twice more ours and the peers that come near the best: a machine drifts."""
    yield from ladders
    problem, peers = PROBLEMS[ladders[0].problem], [each for each in ladders if each not in OURS]
    close = {each for each in ladders if each in OURS}
    for error in problem.thresholds:
        found = {each: time_to(error, runs[each], problem.norm_only) for each in peers}
        seconds = {each: crossing.seconds for each, crossing in found.items() if crossing.reached}
        close |= {each for each in seconds if seconds[each] < 1.25 * min(seconds.values())}
    yield from 2 * [each for each in ladders if each in close]


def speed_up(measure: str, ours: Crossing, other: Crossing, detail: str = "") -> Row:
    if not ours.reached:
        return Row(measure, float("nan"), f"our ladder falls short: {ours.detail}")
    times = f"{ours.seconds:.3g} s against {'' if other.reached else 'over '}{other.seconds:.3g} s"
    return Row(measure, other.seconds / ours.seconds, times + detail, not other.reached)


def _speed_ups(title: str, found: dict[Ladder, Crossing]) -> Iterator[Row]:
    ours = [ladder for ladder in found if ladder in OURS]
    best = min(ours, key=lambda ladder: (not found[ladder].reached, found[ladder].seconds))
    graded = [ladder for ladder in found if "grading" in ladder.settings]
    uniform = [ladder for ladder in found if ladder not in ours + graded]
    kinds = {
        "peer on a uniform mesh": uniform,
        "such peer without IMEX 3 or 4": [each for each in uniform if "order" not in each.settings],
        "peer on a mesh graded towards the peak": graded,
    }
    for name, rivals in kinds.items():
        if not rivals:
            continue
        # A ladder that falls short counts only if no other gets there.
        rival = min(rivals, key=lambda ladder: (not found[ladder].reached, found[ladder].seconds))
        measure = f"**{title}: speed-up over the fastest {name}**"
        yield speed_up(measure, found[best], found[rival], f"; {best.label} and {rival.label}")


def rows(out: Path, names: Sequence[str], with_peers: bool) -> Iterator[Row]:
    """Only a run of all problems and peers replaces the picture in the manual."""
    runs: dict[Ladder, list[Run]] = {}
    stem = "accuracy" if with_peers else "ours"
    for name in names:
        problem = PROBLEMS[name]
        ladders = [each for each in OURS + (PEERS if with_peers else []) if each.problem == name]
        for ladder in _in_turns(ladders, runs):
            again = zip_longest(climb(ladder), runs.get(ladder, []))
            runs[ladder] = [min(filter(None, pair), key=itemgetter("seconds")) for pair in again]
            saved = [vars(each) | {"runs": found} for each, found in runs.items()]
            (out / f"{stem}_runs.json").write_text(json.dumps(saved, indent=2))
        for error in problem.thresholds:
            title = f"{name} to {error:.0e}"
            found = {each: time_to(error, runs[each], problem.norm_only) for each in ladders}
            for ladder, crossing in found.items():
                measure = f"{title}: seconds for {ladder.label}"
                yield Row(measure, crossing.seconds, crossing.detail, not crossing.reached)
            if with_peers:
                yield from _speed_ups(title, found)
    figure = draw(runs)
    figure.savefig(out / f"{stem}.png")
    if with_peers and set(names) == PROBLEMS.keys():
        figure.savefig(ROOT / "docs/accuracy.png")
