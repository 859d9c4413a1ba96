"""The jobs: what each side runs, and the proof that both did the same work."""

import functools
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import images
from .host import Failure, Word, mounted, run
from .images import Image

Command = list[Word]


def xfs_db(image: Path, *commands: str) -> Command:
    return ["xfs_db", "-r", "-f", image, *(word for command in commands for word in ("-c", command))]


def agree(what: str, ours: object, theirs: object) -> None:
    if ours != theirs:
        raise Failure(f"the two sides differ on {what}: xfslens has {ours}, its peer {theirs}")


@dataclass(frozen=True)
class Task(ABC):
    """One job on one image."""

    image: Image

    @abstractmethod
    def our_arguments(self, path: Path) -> Command: ...

    @abstractmethod
    def peer_command(self, subject: Path) -> Command: ...

    @abstractmethod
    def confirm(self, our_json: str, peer_output: str) -> None: ...

    def prove(self, xfslens: Path) -> None:
        """Run both sides untimed, which also warms their code."""
        path = self.image.original()
        ours = run(xfslens, *self.our_arguments(path), "--json")
        with self.peer_subject(path) as subject:
            self.confirm(ours, run(*self.peer_command(subject)))

    @contextmanager
    def peer_subject(self, path: Path) -> Iterator[Path]:
        """What the peer works on, prepared before its clock starts."""
        yield path


class Check(Task):
    def our_arguments(self, path: Path) -> Command:
        return ["check", path]

    def peer_command(self, subject: Path) -> Command:
        return ["xfs_repair", "-n", "-f", subject]

    def confirm(self, our_json: str, peer_output: str) -> None:
        agree("damage", [row for row in map(json.loads, our_json.splitlines()) if row["severity"] == "damage"], [])

    def prove(self, xfslens: Path) -> None:
        """The peer need not run here: each timed run fails unless xfs_repair finds no damage."""
        self.confirm(run(xfslens, "check", self.image.original(), "--json"), "")


class Owners(Task):
    """Asks about the middle file, so that a search which stops early gains only what it would on average."""

    @functools.cached_property
    def block(self) -> str:
        number = self.image.scale // 2 + 1
        file = f"/{number // 10000}/{number // 100 % 100}/file-{number}"
        found = re.search(r"startblock (\d+)", run(*xfs_db(self.image.in_memory(), f"path {file}", "bmap")))
        if not found:
            raise Failure(f"xfs_db finds no block of {file} in {self.image.name}")
        return found[1]

    def our_arguments(self, path: Path) -> Command:
        return ["owners", path, "--fsblock", self.block]

    def peer_command(self, subject: Path) -> Command:
        return xfs_db(subject, "blockget -n", f"fsblock {self.block}", "blockuse -n")

    def confirm(self, our_json: str, peer_output: str) -> None:
        ours = [(row["owner"], row["paths"]) for row in map(json.loads, our_json.splitlines())]
        theirs = [(int(ino), [f"/{path}"]) for ino, path in re.findall(r"type data inode (\d+) (.+)", peer_output)]
        agree("the owner", ours, theirs)


class DumpRmap(Task):
    def our_arguments(self, path: Path) -> Command:
        return ["dump", path, "rmap"]

    def peer_command(self, subject: Path) -> Command:
        return xfs_db(subject, "fsmap")

    def confirm(self, our_json: str, peer_output: str) -> None:
        agree("the number of records", our_json.count("\n"), peer_output.count("\n"))


class Du(Task):
    def generations(self) -> list[str]:
        return [f"backups/gen{number:03}" for number in range(self.image.scale)]

    def our_arguments(self, path: Path) -> Command:
        return ["du", path, *(f"/{name}" for name in self.generations())]

    def peer_command(self, subject: Path) -> Command:
        return ["filefrag", "-v", *(subject / name for name in self.generations())]

    @contextmanager
    def peer_subject(self, path: Path) -> Iterator[Path]:
        with mounted(path) as mountpoint:
            yield mountpoint

    def confirm(self, our_json: str, peer_output: str) -> None:
        theirs = []
        for listing in peer_output.split("File size of")[1:]:
            block_size = int(re.findall(r"blocks of (\d+) bytes", listing)[0])
            lengths = re.findall(r"^ *\d+:[^:]+:[^:]+: *(\d+):", listing, re.MULTILINE)
            theirs.append(block_size * sum(map(int, lengths)))
        agree("the bytes mapped", [row["total"] for row in map(json.loads, our_json.splitlines())], theirs)


@dataclass(frozen=True)
class Job:
    peer: str
    task: Callable[[Image], Task]
    sizes: dict[str, Image]


JOBS = {
    "check-files": Job("xfs_repair -n", Check, images.SERIES["manyfiles"]),
    "check-backups": Job("xfs_repair -n", Check, images.SERIES["backups"]),
    # At the large size, the peer would need over 40 GB of memory.
    "owners": Job("xfs_db blockuse", Owners, {"tenth": images.MANY_NORMAP_TENTH, "full": images.MANY_NORMAP}),
    "dump-rmap": Job("xfs_db fsmap", DumpRmap, images.SERIES["backups"]),
    "du": Job("filefrag -v", Du, images.SERIES["backups"]),
}
