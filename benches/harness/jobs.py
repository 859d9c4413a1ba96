"""Whole processes beside xfsprogs and filefrag, from memory and from disk, at up to three sizes."""

import functools
from dataclasses import dataclass
from pathlib import Path

from .host import forget, progress
from .table import Table, figure, times
from .tasks import JOBS, Task
from .timing import Cost, cost_of, paired

# The sizes that are measured unless others are asked for.
SIZES = ["full", "tenth"]
PLACES = ["memory", "disk"]


@dataclass(frozen=True)
class Result:
    name: str
    job: str
    size: str
    place: str
    peer: str
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    peer_seconds: float
    peer_megabytes: float


@functools.cache
def confirm(task: Task, xfslens: Path) -> None:
    task.prove(xfslens)


def applies(job_name: str, size: str, place: str) -> bool:
    """Large images live on disk, where xfsprogs would not use the page cache. So they are measured only cold."""
    return size in JOBS[job_name].sizes and (size != "large" or place == "disk")


def measure(job_name: str, size: str, place: str, xfslens: Path, runs: int) -> Result:
    job, cold = JOBS[job_name], place == "disk"
    task = job.task(job.sizes[size])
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
    return Result(name, job_name, size, place, job.peer, contest.ratio, *costs)


def row(result: Result) -> list[str]:
    peer = [result.peer, figure(result.peer_seconds, "s"), figure(result.peer_megabytes, "MB")]
    ours = [figure(result.xfslens_seconds, "s"), figure(result.xfslens_megabytes, "MB")]
    return [result.name, *peer, *ours, times(result.ratio)]


def tables(results: list[Result]) -> list[Table]:
    def chosen(size: str, place: str) -> list[Result]:
        return [result for result in results if (result.size, result.place) == (size, place)]

    sections = {
        "Images in memory.": chosen("full", "memory"),
        "Images on disk, with a cold cache.": chosen("full", "disk") + chosen("large", "disk"),
        "At a tenth of the size.": chosen("tenth", "memory") + chosen("tenth", "disk"),
    }
    columns = ["Job", "Peer", "Peer's time", "Peer's memory", "Our time", "Our memory", "Faster"]
    return [Table(caption, columns, [*map(row, own)]) for caption, own in sections.items()]
