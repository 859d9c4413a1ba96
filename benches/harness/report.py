"""Results kept as JSON, and written from there into the docs."""

import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from . import changes, chart, dedupe, eviction, extract, growth, host, jobs, lookups, python, replay, volumes
from .table import Table
from .tasks import JOBS

R = TypeVar(
    "R",
    lookups.Result,
    eviction.Result,
    jobs.Result,
    dedupe.Result,
    extract.Result,
    python.Result,
    replay.Result,
    volumes.Result,
    growth.Result,
    changes.Result,
)

FOLDER = host.TARGET / "compare"
PAGE = host.ROOT / "docs/performance.md"


@dataclass(frozen=True)
class Comparison(Generic[R]):
    name: str
    result: Callable[..., R]
    tables: Callable[[list[R]], list[Table]]

    @property
    def file(self) -> Path:
        return FOLDER / f"{self.name}.json"

    def document(self) -> Any:
        return json.loads(self.file.read_text()) if self.file.exists() else {"results": []}

    def load(self) -> list[R]:
        try:
            return [self.result(**fields) for fields in self.document()["results"]]
        except TypeError:
            host.progress(f"ignoring {self.file}, which has other fields than today's results")
            return []

    def save(self, results: list[R]) -> None:
        """Replace the cases that were measured again, and keep the others."""
        merged = {result.name: asdict(result) for result in self.load() + results}
        xfsprogs = host.run("xfs_db", "-V").split()[-1]
        document = {"machine": f"{host.describe()}, xfsprogs {xfsprogs}", "results": list(merged.values())}
        FOLDER.mkdir(parents=True, exist_ok=True)
        self.file.write_text(json.dumps(document, indent=1) + "\n")

    def render(self, results: list[R], style: Callable[[Table], str]) -> str:
        return "\n\n".join(style(table) for table in self.tables(results) if table.rows)

    def fill_in(self, page: str) -> str:
        """Rewrite what stands between this comparison's two marks in the page."""
        if not (results := self.load()):
            return page
        body = f"{self.render(results, Table.markdown)}\n\nMeasured on {self.document()['machine']}."
        section = re.compile(rf"(<!-- {self.name} -->).*(<!-- end of {self.name} -->)", re.DOTALL)
        if not section.search(page):
            raise host.Failure(f"{PAGE} has no marks around the table of {self.name}")
        return section.sub(lambda marks: f"{marks[1]}\n{body}\n{marks[2]}", page)

    def bars(self) -> list[chart.Bar]:
        headline, bars = {*lookups.CASES, *JOBS, "dedupe", "extract-tar", "replay", "changes"}, []
        for result in self.load():
            if isinstance(result, lookups.Result) and result.batched_ns:
                bars.append(chart.Bar(f"{result.name}, batched", result.peer, result.ratio))
                bars.append(chart.Bar(f"{result.name}, single", result.peer, result.single_ratio))
            elif result.name in headline and not isinstance(
                result, volumes.Result | python.Result | growth.Result | eviction.Result
            ):
                bars.append(chart.Bar(result.name, result.peer, result.ratio))
        return bars


LOOKUPS = Comparison("lookups", lookups.Result, lookups.tables)
EVICTION = Comparison("eviction", eviction.Result, eviction.tables)
WHOLE_JOBS = Comparison("jobs", jobs.Result, jobs.tables)
GROWTH = Comparison("growth", growth.Result, growth.tables)
DEDUPE = Comparison("dedupe", dedupe.Result, dedupe.tables)
EXTRACT = Comparison("extract", extract.Result, extract.tables)
PYTHON = Comparison("python", python.Result, python.tables)
REPLAY = Comparison("replay", replay.Result, replay.tables)
CHANGES = Comparison("changes", changes.Result, changes.tables)
VOLUMES = Comparison("volumes", volumes.Result, volumes.tables)


def write_docs() -> None:
    bars = LOOKUPS.bars() + WHOLE_JOBS.bars() + DEDUPE.bars() + EXTRACT.bars() + REPLAY.bars() + CHANGES.bars()
    if not bars:
        raise host.Failure(f"{FOLDER} holds no results: run lookups, jobs or dedupe first")
    for comparison in (LOOKUPS, EVICTION, WHOLE_JOBS, GROWTH, DEDUPE, VOLUMES, REPLAY, EXTRACT, CHANGES):
        PAGE.write_text(comparison.fill_in(PAGE.read_text()))
    PAGE.with_suffix(".svg").write_text(chart.draw(bars))
    if grown := growth.series(GROWTH.load()):
        lines = [
            chart.Line(job, [r.work for r in own], [r.xfslens_seconds for r in own], [r.xfslens_megabytes for r in own])
            for job, own in grown.items()
        ]
        PAGE.with_name("growth.svg").write_text(chart.draw_growth(lines))
    host.progress(f"wrote {PAGE} and its charts")
