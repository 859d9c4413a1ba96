"""Reading through LVM on RAID and through qcow2, beside the bare image and beside qemu-img."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from . import images
from .dedupe import first_files
from .host import CACHE, MEMORY, ROOT, Failure, mounted, progress, run, scratch
from .table import Table, figure
from .tasks import Command, agree
from .timing import cost_of, paired

CASES = ["check-lvm-on-raid", "check-qcow2", "cat-qcow2-zlib", "cat-qcow2-zstd"]


@dataclass(frozen=True)
class Result:
    name: str
    peer: str
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    peer_seconds: float
    peer_megabytes: float


def contest(name: str, ours: Command, peer_name: str, peer: Command, runs: int) -> Result:
    progress(name)
    done = paired(lambda: cost_of(*ours), lambda: cost_of(*peer), runs)
    costs = (done.ours.seconds, done.ours.megabytes, done.peer.seconds, done.peer.megabytes)
    return Result(name, peer_name, done.ratio, *costs)


def in_lvm_on_raid(image: Path, folder: Path) -> Command:
    """mdadm and LVM write the metadata. Copying through user-mode Linux would be slow, so dd writes the rest."""
    disks = [folder / "disk0.img", folder / "disk1.img"]
    # That kernel has a /dev of its own, so it cannot see /dev/shm.
    with scratch(CACHE) as visible:
        script, mib = Path(__file__).with_name("lvm-on-raid"), math.ceil(image.stat().st_size / 2**20)
        start = int(run(ROOT / "scripts/with-old-kernel", script, mib, cwd=visible))
        for disk in disks:
            run("cp", "--sparse=always", visible / disk.name, disk)
            run("dd", f"if={image}", f"of={disk}", "bs=64K", f"seek={start}", "oflag=seek_bytes", "conv=sparse,notrunc")
    return [disks[0], "--with", disks[1]]


def in_qcow2(image: Path, folder: Path, *options: str) -> Path:
    run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", *options, image, folder / "disk.qcow2")
    return folder / "disk.qcow2"


def check(name: str, image: images.Image, xfslens: Path, runs: int) -> Result:
    bare = image.in_memory()
    with scratch(MEMORY) as folder:
        progress(f"making the disks of {name}")
        stack: Command = [in_qcow2(bare, folder)] if name == "check-qcow2" else in_lvm_on_raid(bare, folder)
        ours: Command = [xfslens, "check", *stack]
        peer: Command = [xfslens, "check", bare]
        agree("the findings", run(*ours, "--json"), run(*peer, "--json"))
        return contest(name, ours, "the bare image", peer, runs)


def make_large_file(image: Path, tree: Path, megabytes: int) -> str:
    """Make a filesystem that holds only /large, the tree's first files end to end, and return that file's cksum."""
    run("truncate", "-s", megabytes * 10**6 + 2**29, image)
    run("mkfs.xfs", image)
    with mounted(image, writable=True) as root:
        with (root / "large").open("wb") as large:
            for file in first_files(tree, megabytes * 10**6):
                with file.open("rb") as source:
                    large.write(source.read(megabytes * 10**6 - large.tell()))
            if large.tell() == 0:
                raise Failure(f"{tree} holds no files")
        return run("sh", "-c", "cksum <large", cwd=root)


def cat(name: str, tree: Path, megabytes: int, xfslens: Path, runs: int) -> Result:
    with scratch(MEMORY) as folder:
        progress(f"making the disk of {name}")
        bare = folder / "bare.img"
        checksum = make_large_file(bare, tree, megabytes)
        disk = in_qcow2(bare, folder, "-c", "-o", f"compression_type={name.rpartition('-')[2]}")
        ours: Command = [xfslens, "cat", disk, "/large"]
        agree("the file's checksum", run("sh", "-c", '"$@" | cksum', "-", *ours), checksum)
        # Its output is thrown away, as ours is.
        nowhere = f"driver=null-co,size={bare.stat().st_size + 512}"
        peer: Command = ["qemu-img", "convert", "-W", "-n", "--target-is-zero", "--target-image-opts", disk, nowhere]
        return contest(name, ours, "qemu-img convert", peer, runs)


def measure(name: str, size: str, tree: Path, xfslens: Path, runs: int) -> Result:
    image, megabytes = (images.MANY, 1000) if size == "full" else (images.MANY_TENTH, 100)
    result = (
        check(name, image, xfslens, runs) if name.startswith("check") else cat(name, tree, megabytes, xfslens, runs)
    )
    return result if size == "full" else replace(result, name=f"{size}/{name}")


def tables(results: list[Result]) -> list[Table]:
    def row(r: Result) -> list[str]:
        peer = [r.peer, figure(r.peer_seconds, "s"), figure(r.peer_megabytes, "MB")]
        return [r.name, *peer, figure(r.xfslens_seconds, "s"), figure(r.xfslens_megabytes, "MB"), figure(1 / r.ratio)]

    header = ["Job", "Peer", "Peer's time", "Peer's memory", "Our time", "Our memory", "Our time over the peer's"]
    return [Table("Disks in memory.", header, [*map(row, results)])]
