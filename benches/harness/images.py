"""The benchmark images, made when they are missing."""

from dataclasses import dataclass
from pathlib import Path

from .host import CACHE, MEMORY, ROOT, Failure, progress, run, scratch


@dataclass(frozen=True)
class Image:
    name: str
    workload: str
    size: str
    scale: int
    rmap: bool = True
    large: bool = False

    def original(self) -> Path:
        """The image where it is made: in memory, unless it is too large."""
        home = CACHE if self.large else MEMORY
        path = home / f"{self.name}.img"
        if not path.exists():
            progress(f"making {path}, which may take {'half an hour' if self.large else 'minutes'}")
            with scratch(home) as folder:
                options = ["--size", self.size, "--scale", str(self.scale), f"--mkfs=-m rmapbt={int(self.rmap)}"]
                run(ROOT / "scripts/make-image", self.workload, folder / path.name, *options)
                (folder / path.name).rename(path)
        return path

    def in_memory(self) -> Path:
        if self.large:
            raise Failure(f"{self.name} is too large to be kept in memory")
        return self.original()

    def on_disk(self) -> Path:
        original = self.original()
        path = CACHE / original.name
        if not path.exists() or path.stat().st_mtime < original.stat().st_mtime:
            progress(f"copying {original} to {path}")
            with scratch(CACHE) as folder:
                run("cp", original, folder)
                (folder / path.name).rename(path)
        return path


MANY = Image("many", "manyfiles", "8G", 1_000_000)
MANY_TENTH = Image("many-tenth", "manyfiles", "820M", 100_000)
MANY_NORMAP = Image("many-normap", "manyfiles", "8G", 1_000_000, rmap=False)
MANY_NORMAP_TENTH = Image("many-normap-tenth", "manyfiles", "820M", 100_000, rmap=False)
BACKUPS = Image("backups", "backups", "64G", 40)
# Records grow with the square of the generations, so 12 of them give a tenth of what 40 do.
BACKUPS_TENTH = Image("backups-tenth", "backups", "6554M", 12)
MANY_LARGE = Image("many10", "manyfiles", "64G", 10_000_000, large=True)
BACKUPS_LARGE = Image("back10", "backups", "256G", 130, large=True)

SIZES_RISING = ["tenth", "full", "large"]
SERIES = {
    "manyfiles": {"tenth": MANY_TENTH, "full": MANY, "large": MANY_LARGE},
    "backups": {"tenth": BACKUPS_TENTH, "full": BACKUPS, "large": BACKUPS_LARGE},
}
