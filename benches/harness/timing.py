"""Time and peak memory of whole processes, in pairs."""

import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass

from .host import Word, run


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Contest:
    ours: Cost
    peer: Cost
    ratio: float


def cost_and_output(*command: Word, keep_output: bool = True) -> tuple[Cost, str]:
    """Run under GNU time, since a direct child of Python would start with Python's peak memory as its own."""
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        output = run("time", "--format=%M", f"--output={peak.name}", *command, keep_output=keep_output)
        seconds = time.perf_counter() - start
        return Cost(seconds, int(peak.read()) * 1024 / 1e6), output


def cost_of(*command: Word) -> Cost:
    return cost_and_output(*command, keep_output=False)[0]


def median(costs: list[Cost]) -> Cost:
    return Cost(statistics.median(c.seconds for c in costs), statistics.median(c.megabytes for c in costs))


def paired(ours: Callable[[], Cost], peer: Callable[[], Cost], runs: int) -> Contest:
    """Medians of runs made in pairs, in which the two take turns to go first."""
    our_costs, peer_costs = list[Cost](), list[Cost]()
    turns = [(ours, our_costs), (peer, peer_costs)]
    for _ in range(runs):
        for measure, costs in turns:
            costs.append(measure())
        turns.reverse()
    ratios = (theirs.seconds / mine.seconds for mine, theirs in zip(our_costs, peer_costs, strict=True))
    return Contest(median(our_costs), median(peer_costs), statistics.median(ratios))
