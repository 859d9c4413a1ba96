"""Holds the C ABI to what was released.

The library's own debug information describes Rust's types. So abidiff is shown a stand-in, compiled
from the header, with the library's soname and version script. Other tests tie the header to the
library: that it is current, that the layouts agree, and that its functions are those exported.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import header

CRATE = Path(__file__).resolve().parent.parent
RELEASED = CRATE / "xfslens.abi"


def value_of(constant: header.Item) -> str:
    value = eval(constant.code, {"__builtins__": {}, "UINT32_MAX": 2**32 - 1, "UINT64_MAX": 2**64 - 1})
    return str(value).replace("-", "minus_")


def stand_in(header_path: Path, folder: Path) -> Path:
    api = header.read(header_path)
    lines = ["#include <xfslens.h>", *(f"{function.code} {{ __builtin_trap(); }}" for function in api.functions)]
    # Macros leave no trace in a library, so each becomes a symbol with its value in its name.
    lines += [f"char {constant.name.lower()}_is_{value_of(constant)};" for constant in api.constants]
    (folder / "xfslens.c").write_text("\n".join(lines))
    (folder / "xfslens.h").write_bytes(header_path.read_bytes())
    linking = f"-Wl,-soname,libxfslens.so.1,--version-script={CRATE / 'xfslens.map'}"
    compiler = os.environ.get("CC", "cc").split()
    subprocess.run([*compiler, "-g", "-shared", "-fPIC", "-I.", linking, "xfslens.c"], cwd=folder, check=True)
    return folder / "a.out"


def update(header_path: Path) -> None:
    leave_out = ["--no-architecture", "--no-comp-dir-path", "--no-corpus-path", "--no-elf-needed", "--no-show-locs"]
    with tempfile.TemporaryDirectory() as folder:
        library = stand_in(header_path, Path(folder))
        subprocess.run(["abidw", *leave_out, "--type-id-style", "hash", "--out-file", RELEASED, library], check=True)


def without_growth(text: str) -> str:
    """A struct that starts with its size may grow at its end, so what follows its last released field is cut."""
    for struct in ElementTree.parse(RELEASED).iter("class-decl"):
        fields = [field.attrib["name"] for field in struct.iter("var-decl")]
        if fields[:1] == ["size"]:
            released = rf"(?s)(\nstruct {struct.attrib['name']} \{{(?:(?!\n\}};).)*? \**{fields[-1]};)\n.*?(?<=\n)\}};"
            text = re.sub(released, r"\1\n};", text, count=1)
    return text


def compare(header_path: Path) -> subprocess.CompletedProcess[str]:
    """Fails on any change but an addition."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-architecture", "--no-added-syms", "--no-default-suppression"]
        (cut := Path(folder, "cut.h")).write_text(without_growth(header_path.read_text()))
        command = ["abidiff", *options, str(RELEASED), str(stand_in(cut, Path(folder)))]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["compare", "update"])
    parser.add_argument("header", nargs="?", type=Path, default=CRATE.parent / "include/xfslens.h")
    args = parser.parse_args()
    if args.action == "update":
        update(args.header)
        return 0
    result = compare(args.header)
    print(result.stdout, end="")
    return result.returncode


if __name__ == "__main__":
    sys.exit(main())
