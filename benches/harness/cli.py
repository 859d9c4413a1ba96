"""The command line of `benches/compare`."""

import argparse
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from . import changes, dedupe, eviction, extract, growth, images, jobs, lookups, python, replay, report, volumes
from .host import Failure, build_release, progress
from .report import Comparison, R
from .table import Table
from .tasks import JOBS


def positive(word: str) -> int:
    if int(word) < 1:
        raise ValueError(word)
    return int(word)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Measure xfslens beside its peers. See docs/performance.md.")
    verbs = parser.add_subparsers(dest="verb", required=True)

    def comparison(name: str, summary: str, runs: int, cases: Iterable[str] = ()) -> argparse.ArgumentParser:
        verb = verbs.add_parser(name, help=summary, description=summary)
        verb.add_argument("--runs", type=positive, default=runs, help="paired runs of each case (default: %(default)s)")
        verb.add_argument("--markdown", action="store_true", help="print the tables as Markdown")
        if names := list(cases):
            verb.add_argument("--only", nargs="+", choices=names, default=names, help="the cases to run")
        return verb

    quick = comparison("lookups", "the C ABI beside libxfs and GETFSMAP, in one process", 9, lookups.CASES)
    quick.add_argument("--queries", type=positive, default=200_000, help="(default: %(default)s)")
    quick.add_argument("--no-getfsmap", dest="kernel", action="store_false", help="leave out the slowest peer")
    summary = "the command beside xfs_repair, xfs_db and filefrag, and its growth with the filesystem"
    filled = comparison("eviction", "lookups on a handle whose cache has filled, beside a new one", 9)
    filled.add_argument("--size", nargs="+", choices=["full", "large"], default=["full"])
    whole = comparison("jobs", summary, 3, [*JOBS, *growth.CASES])
    whole.add_argument("--size", nargs="+", choices=images.SIZES_RISING, default=jobs.SIZES, help="default: not large")
    whole.add_argument("--from", dest="places", nargs="+", choices=jobs.PLACES, default=jobs.PLACES)
    copies = comparison("dedupe", "the command beside mounting and duperemove", 7)
    copies.add_argument("--megabytes", type=positive, default=1000, help="how much of it (default: %(default)s)")
    layers = comparison("volumes", "the command through LVM, RAID and qcow2", 7, volumes.CASES)
    layers.add_argument("--size", choices=jobs.SIZES, default="full", help="(default: %(default)s)")
    crash = comparison("replay", "listing a crashed filesystem beside mounting it", 7)
    crash.add_argument("--mebibytes", type=positive, default=256, help="of dirty log (default: %(default)s)")
    for verb in (copies, layers):
        verb.add_argument("--tree", type=Path, default=Path("/usr"), help="where the files come from (default: /usr)")
    saving = comparison("extract", "extract and the FUSE mount beside the kernel's mount", 3, extract.CASES)
    saving.add_argument("--files", type=positive, default=10**6, help="small files (default: %(default)s)")
    saving.add_argument("--megabytes", type=positive, default=1000, help="of large files (default: %(default)s)")
    states = comparison("changes", "comparing two states beside mounting both and rsync", 3)
    states.add_argument("--size", choices=images.SIZES_RISING, default="full", help="(default: %(default)s)")
    states.add_argument("--changes", type=positive, default=1000, help="(default: %(default)s)")
    for verb in (whole, copies, layers, crash, saving, states):
        verb.add_argument("--xfslens", type=Path, help="the program to measure (default: a fresh release build)")
    batch = comparison("python", "a batch of lookups from Python beside the same from C", 7)
    batch.add_argument("--queries", type=positive, default=10**6, help="(default: %(default)s)")
    batch.add_argument("--library", type=Path, help="the libxfslens.so to measure (default: a fresh release build)")
    verbs.add_parser("docs", help="write the latest results into docs/performance.md and its charts")
    return parser.parse_args()


def compare(comparison: Comparison[R], cases: Sequence[Callable[[], R]], markdown: bool) -> int:
    """A case that fails does not cost the others their results, but does fail the run."""
    results: list[R] = []
    for case in cases:
        try:
            results.append(case())
        except Failure as error:
            progress(f"FAILED: {error}")
    if results:
        print(comparison.render(results, Table.markdown if markdown else Table.text), flush=True)
        comparison.save(results)
        progress(f"saved in {comparison.file}")
    return 0 if len(results) == len(cases) else 1


def whole_jobs(args: argparse.Namespace, xfslens: Path) -> int:
    settings = [(name, size, place) for place in args.places for size in args.size for name in args.only]
    with_peers = [setting for setting in settings if setting[0] in JOBS and jobs.applies(*setting)]
    without = [(name, size) for name, size, place in settings if name in growth.CASES and place == "memory"]
    if not with_peers and not without:
        raise Failure("none of those jobs is measured at that size and from that place")
    contests = [partial(jobs.measure, *setting, xfslens, args.runs) for setting in with_peers]
    alone = [partial(growth.measure, *setting, xfslens, args.runs) for setting in without]
    return compare(report.WHOLE_JOBS, contests, args.markdown) | compare(report.GROWTH, alone, args.markdown)


def dispatch(args: argparse.Namespace) -> int:
    if args.verb == "docs":
        report.write_docs()
        return 0
    if args.verb == "eviction":
        handles = [partial(eviction.measure, size, args.runs) for size in args.size]
        return compare(report.EVICTION, handles, args.markdown)
    if args.verb == "lookups":
        lookups.program()
        queries = [partial(lookups.measure, name, args.queries, args.runs, args.kernel) for name in args.only]
        return compare(report.LOOKUPS, queries, args.markdown)
    if args.verb == "python":
        return compare(report.PYTHON, [partial(python.measure, args.queries, args.library, args.runs)], args.markdown)
    xfslens = args.xfslens or build_release("xfslens", "build", "--package=xfs-cli")
    if args.verb == "dedupe":
        copies = partial(dedupe.measure, args.tree, args.megabytes, xfslens, args.runs)
        return compare(report.DEDUPE, [copies], args.markdown)
    if args.verb == "extract":
        ways = [partial(extract.measure, name, args.files, args.megabytes, xfslens, args.runs) for name in args.only]
        return compare(report.EXTRACT, ways, args.markdown)
    if args.verb == "changes":
        states = partial(changes.measure, args.size, args.changes, xfslens, args.runs)
        return compare(report.CHANGES, [states], args.markdown)
    if args.verb == "replay":
        return compare(report.REPLAY, [partial(replay.measure, args.mebibytes, xfslens, args.runs)], args.markdown)
    if args.verb == "volumes":
        stacks = [partial(volumes.measure, name, args.size, args.tree, xfslens, args.runs) for name in args.only]
        return compare(report.VOLUMES, stacks, args.markdown)
    return whole_jobs(args, xfslens)


def main() -> int:
    # Ending by an exception unmounts and deletes what the run has set up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return dispatch(parse())
    except (Failure, OSError) as error:
        print(f"compare: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
