"""libxfs, built outside the tree from Debian's xfsprogs source package."""

import os
import re
from dataclasses import dataclass

from .host import CACHE, Failure, progress, run, scratch

# libxfs has no stable API, so the side that calls it is written for the version in one release.
SUITE = "trixie"
KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
SOURCE = CACHE / "xfsprogs"
ARCHIVES = [SOURCE / "libxfs/.libs/libxfs.a", SOURCE / "libfrog/.libs/libfrog.a"]


@dataclass(frozen=True)
class Library:
    version: str
    compile_flags: list[str]
    link_flags: list[str]


def debian_mirror() -> str:
    """The Debian archive that this machine's apt uses, unless DEBIAN_MIRROR names one."""
    if mirror := os.environ.get("DEBIAN_MIRROR"):
        return mirror
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    if not mirrors:
        raise Failure("apt knows no Debian archive: run apt-get update, or set DEBIAN_MIRROR")
    return mirrors[0]


def fetch() -> None:
    """Unpack the source into SOURCE, through an apt state of its own that leaves the system's alone."""
    progress(f"fetching the xfsprogs source of Debian {SUITE}")
    with scratch(CACHE) as folder:
        for part in ("lists/partial", "cache", "empty"):
            (folder / part).mkdir(parents=True)
        (folder / "sources.list").write_text(f"deb-src [signed-by={KEYRING}] {debian_mirror()} {SUITE} main\n")
        places = {"Etc::SourceList": "sources.list", "Etc::SourceParts": "empty", "State::Lists": "lists"}
        options = [f"-oDir::{key}={folder / name}" for key, name in (places | {"Cache": "cache"}).items()]
        run("apt-get", *options, "update")
        run("apt-get", *options, "source", "xfsprogs", cwd=folder)
        next(folder.glob("xfsprogs-*/")).rename(SOURCE)


def build() -> None:
    progress("building libxfs")
    settings = ["DEBUG=-DNDEBUG", "OPTIMIZER=-O2", "CFLAGS=-O2"]
    unused = ["--enable-gettext=no", "--enable-scrub=no", "--enable-libicu=no"]
    run("env", *settings, "./configure", *unused, cwd=SOURCE)
    run("make", "headers", cwd=SOURCE)
    run("make", f"-j{os.cpu_count()}", "libfrog", "libxfs", cwd=SOURCE)


def library() -> Library:
    if not SOURCE.exists():
        fetch()
    if not all(archive.exists() for archive in ARCHIVES):
        build()
    numbers = re.findall(r"^PKG_(?:MAJOR|MINOR|REVISION)=(\d+)", (SOURCE / "VERSION").read_text(), re.MULTILINE)
    defines = ["-D_LGPL_SOURCE", "-DHAVE_GETFSMAP", "-DHAVE_LIBURCU_ATOMIC64", "-fno-strict-aliasing"]
    return Library(
        version=".".join(numbers),
        compile_flags=defines + [f"-isystem{SOURCE / folder}" for folder in ("include", "libxfs", ".")],
        link_flags=[*map(str, ARCHIVES), "-luuid", "-lurcu", "-lblkid"],
    )
