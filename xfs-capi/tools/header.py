"""Takes xfslens.h apart. It relies on the regular form that cbindgen writes."""

import re
from dataclasses import dataclass
from pathlib import Path

COMMENT = r"/\*\*\n(?P<doc>(?:\s+\*(?: .*)?\n)+)\s+\*/\n"


@dataclass(frozen=True)
class Item:
    name: str
    doc: str
    code: str
    """A constant's value, a struct's body, or a declaration without its semicolon."""


@dataclass(frozen=True)
class Header:
    preamble: str
    constants: list[Item]
    structs: list[Item]
    functions: list[Item]


def _uncomment(lines: str) -> str:
    return re.sub(r"(?m)^ *\* ?", "", lines).strip()


def _items(pattern: str, text: str) -> list[Item]:
    found = re.finditer(COMMENT + pattern, text)
    return [Item(match["name"], _uncomment(match["doc"]), match["code"] or "") for match in found]


def fields(struct: Item) -> list[Item]:
    return _items(r" +(?P<code>[^;]*?(?P<name>\w+)(?:\[\d+\]|\)\([^;]*)?);", struct.code)


def read(path: Path) -> Header:
    text = path.read_text()
    header = Header(
        preamble=_uncomment(text.split("/*\n", 1)[1].split("*/", 1)[0]),
        constants=_items(r"#define (?P<name>\w+) (?P<code>.*)", text),
        structs=_items(r"struct (?P<name>\w+)(?: \{\n(?P<code>[^}]*)\})?;", text),
        functions=_items(r"(?P<code>\w[\w *\n]*?(?P<name>xfslens_\w+)\([^;]*\));", text),
    )
    parts = len(header.constants) + len(header.functions) + sum(1 + len(fields(each)) for each in header.structs)
    if parts != text.count("/**"):
        raise ValueError(f"{path}: understood {parts} of {text.count('/**')} documented declarations")
    return header
