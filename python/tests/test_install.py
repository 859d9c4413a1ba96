"""Each way of installing gives a package that works outside the checkout, with the library inside."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import sys, xfslens
print(xfslens.open(sys.argv[1]).info.uuid)
print(*{line.split()[-1] for line in open("/proc/self/maps") if "libxfslens" in line})
"""


def from_folder(root, scratch, environment):
    return root / "python"


def from_wheel(root, scratch, environment):
    """`build` makes a source archive first, and the wheel from that."""
    subprocess.run([sys.executable, "-m", "build", "--outdir", scratch, root / "python"], env=environment, check=True)
    (wheel,) = scratch.glob("xfslens-*-py3-none-linux_*.whl")
    return wheel


def from_git(root, scratch, environment):
    return f"git+file://{root}#subdirectory=python"


@pytest.mark.long
@pytest.mark.parametrize("source", [from_folder, from_wheel, from_git])
def test_install(root, image, tmp_path, tmp_path_factory, source):
    environment = {name: value for name, value in os.environ.items() if name != "XFSLENS_LIBRARY"}
    # The library need not be optimised to prove that it works, and the three builds share their dependencies.
    environment |= {"CARGO_PROFILE_RELEASE_OPT_LEVEL": "0", "CARGO_PROFILE_RELEASE_LTO": "off"}
    environment["CARGO_TARGET_DIR"] = str(tmp_path_factory.getbasetemp() / "cargo")
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", site, source(root, tmp_path, environment)]
    subprocess.run(install, env=environment, check=True)

    run = [sys.executable, "-c", PROGRAM, image("demo").path]
    printed = subprocess.check_output(run, env=environment | {"PYTHONPATH": str(site)}, cwd=tmp_path, text=True)
    assert printed.splitlines() == [image("demo").truth["info"]["uuid"], str(site / "xfslens/libxfslens.so")]
    assert (site / "xfslens/py.typed").exists()
