"""Puts the library into a wheel, and the Rust sources that it is built from into a source archive."""

import json
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.config import BuilderConfig
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Where a source archive keeps the Cargo workspace. In a checkout, that is the folder above.
VENDORED = "rust"


def cargo(workspace: Path, *arguments: str) -> list[dict[str, Any]]:
    """Run cargo, and return the JSON lines that it prints."""
    if not shutil.which("cargo"):
        raise RuntimeError("building xfslens needs Rust, and cargo is not on PATH")
    done = subprocess.run(["cargo", *arguments], cwd=workspace, stdout=subprocess.PIPE, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def build_library(workspace: Path) -> str:
    crate = ["--package=xfs-capi", "--lib", "--crate-type=cdylib"]
    messages = cargo(workspace, "rustc", "--release", "--locked", *crate, "--message-format=json-render-diagnostics")
    built: list[str] = [name for message in messages for name in message.get("filenames", [])]
    return next(name for name in built if Path(name).name == "libxfslens.so")


def sources(workspace: Path) -> list[Path]:
    """Cargo wants every member of the workspace present, though only two are built."""
    (metadata,) = cargo(workspace, "metadata", "--no-deps", "--format-version=1")
    members = [Path(package["manifest_path"]).parent for package in metadata["packages"]]
    rust = [path for member in members for pattern in ("Cargo.toml", "**/*.rs") for path in member.glob(pattern)]
    return [workspace / "Cargo.toml", workspace / "Cargo.lock", *workspace.glob("LICENSE-*"), *rust]


class LibraryHook(BuildHookInterface[BuilderConfig]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root).resolve()
        workspace = root / VENDORED if (root / VENDORED).is_dir() else root.parent
        included = build_data["force_include"]
        if self.target_name == "sdist":
            included.update({str(path): f"{VENDORED}/{path.relative_to(workspace)}" for path in sources(workspace)})
            return
        library = build_library(workspace)
        if version == "editable":
            shutil.copy(library, root / "xfslens")
            return
        included[library] = "xfslens/libxfslens.so"
        included.update({str(path): f"xfslens/{path.name}" for path in workspace.glob("LICENSE-*")})
        # The library is loaded with dlopen, so the wheel suits any Python on this platform.
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
