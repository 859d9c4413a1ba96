"""Holds the C ABI to every release: xfslens.abi describes 1.0, and xfslens-VERSION.abi each later one.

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
FIRST_RELEASE = CRATE / "xfslens.abi"
ABIDIFF_SAW_A_CHANGE = 4


def releases() -> list[Path]:
    return [FIRST_RELEASE, *sorted(CRATE.glob("xfslens-*.abi"))]


def this_release() -> Path:
    (version,) = re.findall(r'(?m)^version = "(\d+\.\d+)', (CRATE.parent / "Cargo.toml").read_text())
    return CRATE / f"xfslens-{version}.abi"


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
        output = ["--type-id-style", "hash", "--out-file", str(this_release())]
        subprocess.run(["abidw", *leave_out, *output, library], check=True)


def layouts(release: Path) -> dict[str, tuple[int, dict[str, int]]]:
    """The size of each struct of a release and the offsets of its fields, in bytes."""
    found = {}
    for struct in ElementTree.parse(release).iter("class-decl"):
        offsets = {field[0].attrib["name"]: int(field.attrib["layout-offset-in-bits"]) // 8 for field in struct}
        if offsets and struct.attrib["name"].startswith("xfslens_"):
            found[struct.attrib["name"]] = int(struct.attrib["size-in-bits"]) // 8, offsets
    return found


def without_growth(header_path: Path, release: Path) -> tuple[str, list[str]]:
    """The header without the fields that structs may gain, and what must hold for the real one.

    abidiff would take them for changes. A struct that starts with its size may grow at its end. Any other
    may give reserved space a meaning, as long as it keeps its size and no released field moves.
    """
    text, claims, released = header_path.read_text(), [], layouts(release)
    for struct in header.read(header_path).structs:
        size, offsets = released.get(struct.name, (0, {}))
        declared = {field.name: field.code for field in header.fields(struct)}
        if not offsets or declared.keys() == offsets.keys():
            continue
        is_extensible = declared.get("size") == "size_t size"
        claims += [f"offsetof(struct {struct.name}, {it}) == {at}" for it, at in offsets.items() if it != "reserved"]
        claims.append(f"sizeof(struct {struct.name}) {'>=' if is_extensible else '=='} {size}")
        declared["reserved"] = reserved_of(struct.name, release)
        kept = "".join(f"    /**\n     * Released.\n     */\n    {declared[it]};\n" for it in offsets if it in declared)
        text = text.replace(f"struct {struct.name} {{\n{struct.code}", f"struct {struct.name} {{\n{kept}")
    return text, claims


def reserved_of(struct: str, release: Path) -> str:
    """How a release declared a struct's reserved space."""
    tree = ElementTree.parse(release)
    field = tree.find(f".//class-decl[@name='{struct}']//var-decl[@name='reserved']")
    if field is None:
        return ""
    types = {it.attrib["id"]: it for it in tree.iter() if "id" in it.attrib}
    kind = types[field.attrib["type-id"]]
    if kind.tag != "array-type-def":
        return f"{kind.attrib['name']} reserved"
    return f"{types[kind.attrib['type-id']].attrib['name']} reserved[{kind[0].attrib['length']}]"


def compare_with(release: Path, header_path: Path) -> tuple[int, str]:
    text, claims = without_growth(header_path, release)
    source = header_path.read_text() + "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims)
    compiler = [*os.environ.get("CC", "cc").split(), "-fsyntax-only", "-xc", "-"]
    compiled = subprocess.run(compiler, input=source, stderr=subprocess.PIPE, text=True, check=False)
    if compiled.returncode:
        return ABIDIFF_SAW_A_CHANGE, compiled.stderr
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-architecture", "--no-added-syms", "--no-default-suppression"]
        (cut := Path(folder, "cut.h")).write_text(text)
        command = ["abidiff", *options, str(release), str(stand_in(cut, Path(folder)))]
        result = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        return result.returncode, result.stdout


def compare(header_path: Path) -> tuple[int, str]:
    """A status and a report. It fails on any change to any release but an addition."""
    for release in releases():
        status, report = compare_with(release, header_path)
        if status:
            return status, f"{release.name}:\n{report}"
    return 0, ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["compare", "update"])
    parser.add_argument("header", nargs="?", type=Path, default=CRATE.parent / "include/xfslens.h")
    args = parser.parse_args()
    if args.action == "update":
        update(args.header)
        return 0
    status, report = compare(args.header)
    print(report, end="")
    return status


if __name__ == "__main__":
    sys.exit(main())
