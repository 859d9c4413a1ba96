"""How time and memory grow with the filesystem: jobs that no other tool does, beside our own `check`."""

import json
import re
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import images
from .host import CACHE, progress, run, scratch
from .images import Image
from .table import Table, figure, times
from .tasks import agree
from .timing import Cost, cost_and_output, cost_of, paired

BLOCK_SIZE = 4096


@dataclass(frozen=True)
class Case:
    """`command` is for bash, with the program as $0, the image as $1 and a scratch folder as $2."""

    workload: str
    command: str
    # Gives what the output says, and what the image's recipe says that it must.
    proof: Callable[[str, Image, Path], tuple[object, object]]
    # What makes a long output into a short one for `proof`. It runs once, untimed, after `command`.
    reduction: str = ""


@dataclass(frozen=True)
class Result:
    name: str
    job: str
    size: str
    workload: str
    work: int
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    check_seconds: float
    check_megabytes: float


def directories(image: Image) -> int:
    return -(-image.scale // 100) - (-image.scale // 10000)


def data_bytes(image: Image) -> int:
    return image.scale // 2 * BLOCK_SIZE


def du_proof(output: str, image: Image, _: Path) -> tuple[object, object]:
    return json.loads(output)["exclusive"], data_bytes(image)


def map_proof(output: str, image: Image, _: Path) -> tuple[object, object]:
    """The page lists the largest directories, each of which holds ten thousand files."""
    return max(map(int, re.findall(r"\d+", output))), 10_000 // 2 * BLOCK_SIZE


def dedupe_proof(output: str, image: Image, _: Path) -> tuple[object, object]:
    row = json.loads(output)
    return (row["files"], row["scanned_bytes"], row["saved_bytes"]), (image.scale, data_bytes(image), 0)


def tar_proof(output: str, image: Image, _: Path) -> tuple[object, object]:
    """Each name has a header, and at most two more blocks for the times."""
    headers = (int(output) - data_bytes(image)) // 512 // (image.scale + directories(image))
    return 1 <= headers <= 3, True


def owners_proof(output: str, image: Image, xfslens: Path) -> tuple[object, object]:
    """The job `dump-rmap` holds our count of records to that of xfs_db."""
    return int(output), mappings(image, xfslens)


NOT_FREE = """--json | grep -vc '"owner":"free"'"""
CASES = {
    "du-files": Case("manyfiles", '"$0" du "$1" / --json', du_proof),
    "map": Case(
        "manyfiles", '"$0" map "$1" -fo "$2/map.html"', map_proof, """&& grep -o '"total":[0-9]*' "$2/map.html" """
    ),
    "owners-files": Case("manyfiles", '"$0" owners "$1"', owners_proof, NOT_FREE),
    "ls": Case(
        "manyfiles",
        '"$0" ls "$1" -R',
        lambda output, image, _: (int(output), image.scale + directories(image)),
        "--json | wc -l",
    ),
    "dedupe-report": Case("manyfiles", '"$0" dedupe "$1" --json', dedupe_proof),
    "tar": Case("manyfiles", '"$0" extract "$1" --tar -o - | wc -c', tar_proof),
    "owners-backups": Case("backups", '"$0" owners "$1"', owners_proof, NOT_FREE),
    "shared": Case(
        "backups",
        '"$0" shared "$1" /backups/gen000 --json',
        lambda output, image, _: (output.count("\n"), image.scale - 1),
    ),
}


def bash(command: str, *arguments: Path) -> list[str | Path]:
    return ["bash", "-o", "pipefail", "-c", command, *arguments]


def mappings(image: Image, xfslens: Path) -> int:
    return int(run(*bash('"$0" dump "$1" rmap --json | wc -l', xfslens, image.original())))


def measure(job: str, size: str, xfslens: Path, runs: int) -> Result:
    """The metadata is in memory: in a tmpfs, or for the large size in the page cache."""
    case = CASES[job]
    image = images.SERIES[case.workload][size]
    path, name = image.original(), f"{size}/{job}"
    progress(name)

    def confirm(output: str) -> None:
        agree(f"the result of {job}", *case.proof(output, image, xfslens))

    def check() -> Cost:
        return cost_of(xfslens, "check", path)

    with scratch(CACHE) as folder:

        def ours() -> Cost:
            command = bash(case.command, xfslens, path, folder)
            if case.reduction:
                return cost_of(*command)
            cost, output = cost_and_output(*command)
            confirm(output)
            return cost

        # Untimed, since the job before may have pushed the metadata out of the page cache.
        check()
        if case.reduction:
            confirm(run(*bash(f"{case.command} {case.reduction}", xfslens, path, folder)))
        contest = paired(check, ours, runs)
    work = mappings(image, xfslens) if case.workload == "backups" else image.scale
    costs = (contest.peer.seconds, contest.peer.megabytes, contest.ours.seconds, contest.ours.megabytes)
    return Result(name, job, size, case.workload, work, contest.ratio, *costs)


def series(results: list[Result]) -> dict[str, list[Result]]:
    """Each job's results from the smallest size up, after those of the `check` that ran beside them."""
    found: dict[str, list[Result]] = {}
    for workload, check in (("manyfiles", "check-files"), ("backups", "check-backups")):
        for size in images.SIZES_RISING:
            if not (own := [r for r in results if (r.workload, r.size) == (workload, size)]):
                continue
            seconds = statistics.median(r.check_seconds for r in own)
            megabytes = statistics.median(r.check_megabytes for r in own)
            own.insert(0, Result(check, check, size, workload, own[0].work, 1, seconds, megabytes, seconds, megabytes))
            for result in own:
                found.setdefault(result.job, []).append(result)
    return found


def tables(results: list[Result]) -> list[Table]:
    def table(workload: str, image: str, unit: str) -> Table:
        work = {r.size: r.work for r in results if r.workload == workload}
        sizes = [size for size in images.SIZES_RISING if size in work]

        def row(job: str, own: list[Result]) -> list[str]:
            cells = {r.size: f"{figure(r.xfslens_seconds, 's')}, {figure(r.xfslens_megabytes, 'MB')}" for r in own}
            return [job, *(cells.get(size, "-") for size in sizes), times(own[-1].ratio)]

        return Table(
            f"Time and memory as `{image}` grows, with the metadata in memory. The last column is for the largest.",
            ["Job", *(f"{work[size]:,} {unit}" for size in sizes), "Time over check's"],
            [row(job, own) for job, own in series(results).items() if own[0].workload == workload],
        )

    return [table("manyfiles", "many", "files"), table("backups", "backups", "mappings")]
