"""Whole processes beside xfsprogs and filefrag, from memory and from disk, at two sizes."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

from .host import forget, progress, run
from .table import Table, figure, times
from .tasks import JOBS, Task
from .timing import Cost, cost_of, paired

SIZES = ["full", "tenth"]
PLACES = ["memory", "disk"]


@dataclass(frozen=True)
class Result:
    name: str
    job: str
    size: str
    place: str
    peer: str
    work: int
    target: float
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    peer_seconds: float
    peer_megabytes: float


@functools.cache
def confirm(task: Task, xfslens: Path) -> None:
    """Run both sides untimed, which also warms their code."""
    path = task.image.in_memory()
    ours = run(xfslens, *task.our_arguments(path), "--json")
    with task.peer_subject(path) as subject:
        task.confirm(ours, run(*task.peer_command(subject)))


def measure(job_name: str, size: str, place: str, xfslens: Path, runs: int) -> Result:
    job, cold = JOBS[job_name], place == "disk"
    task = job.full if size == "full" else job.tenth
    name = job_name if size == "full" and not cold else f"{size}/{place}/{job_name}"
    path = task.image.on_disk() if cold else task.image.in_memory()
    progress(name)
    confirm(task, xfslens)

    def ours() -> Cost:
        if cold:
            forget(path)
        return cost_of(xfslens, *task.our_arguments(path))

    def peer() -> Cost:
        with task.peer_subject(path) as subject:
            if cold:
                forget(path)
            return cost_of(*task.peer_command(subject))

    contest = paired(ours, peer, runs)
    costs = (contest.ours.seconds, contest.ours.megabytes, contest.peer.seconds, contest.peer.megabytes)
    return Result(name, job_name, size, place, job.peer, task.work(), job.target, contest.ratio, *costs)


def row(result: Result, *targets: str) -> list[str]:
    peer = [result.peer, figure(result.peer_seconds, "s"), figure(result.peer_megabytes, "MB")]
    ours = [figure(result.xfslens_seconds, "s"), figure(result.xfslens_megabytes, "MB")]
    return [result.name, *peer, *ours, *targets, times(result.ratio)]


def growth(small: Result, large: Result) -> list[str]:
    allowed = large.work * math.log(large.work) / (small.work * math.log(small.work))
    memory, time = large.xfslens_megabytes / small.xfslens_megabytes, large.xfslens_seconds / small.xfslens_seconds
    return [f"growth/{large.job}", f"{small.work:,} to {large.work:,}", times(allowed), times(memory), times(time)]


def tables(results: list[Result]) -> list[Table]:
    def chosen(size: str, place: str) -> list[Result]:
        return [result for result in results if (result.size, result.place) == (size, place)]

    columns = ["Job", "Peer", "Peer's time", "Peer's memory", "Our time", "Our memory"]
    full, tenth = chosen("full", "memory"), chosen("tenth", "memory")
    return [
        Table(
            "Images in memory.",
            [*columns, "Memory target", "Target", "Faster"],
            [row(result, JOBS[result.job].memory_target, f"{result.target:g}") for result in full],
        ),
        Table("Images on disk, with a cold cache.", [*columns, "Faster"], [*map(row, chosen("full", "disk"))]),
        Table("At a tenth of the size.", [*columns, "Faster"], [*map(row, tenth + chosen("tenth", "disk"))]),
        Table(
            "How our cost grows from a tenth to full size, in memory. n counts files, or mappings on `backups`.",
            ["Job", "n", "n log n", "Memory", "Time"],
            [growth(small, large) for large in full for small in tenth if small.job == large.job],
        ),
    ]
