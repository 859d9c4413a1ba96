"""Prints the library's manual page, all of which comes from the header: manual.py HEADER VERSION"""

import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

import header


def escape(text: str) -> str:
    return re.sub(r"(?m)^(?=[.'])", r"\\&", text.replace("\\", r"\e").replace("-", r"\-"))


def verbatim(text: str) -> str:
    return f".nf\n{text}\n.fi"


def prose(text: str, new_paragraph: str) -> str:
    """Indented paragraphs are tables, and `quoted` words are bold."""
    paragraphs = (re.sub(r"`(.*?)`", r"\\fB\\%\1\\fR", escape(each)) for each in text.split("\n\n"))
    return f"\n{new_paragraph}\n".join(
        verbatim(textwrap.dedent(each)) if each.startswith(" ") else each for each in paragraphs
    )


def entry(tag: str, doc: str) -> str:
    return f".TP\n\\fB{escape(tag)}\\fR\n{prose(doc, '.IP')}"


def prototype(function: header.Item) -> str:
    # Lines may break between parameters only.
    flat = re.sub(r"(?<!,) ", "\0", " ".join(function.code.split()) + ";")
    lines = textwrap.wrap(flat, 72, subsequent_indent=" " * 8, break_long_words=False)
    return verbatim(escape("\n".join(lines)).replace("\0", " ").replace(function.name, rf"\fB{function.name}\fR"))


def page(api: header.Header, version: str) -> Iterator[str]:
    yield f'.TH XFSLENS 3 "" "xfslens {version}" "Library Functions Manual"\n.ad l\n.nh'
    yield ".SH NAME\nxfslens \\- read XFS without mounting it\n.SH SYNOPSIS\n.B #include <xfslens.h>"
    parts = re.split(r"\n\n([A-Z]+)\n", api.preamble)
    for title, text in zip(["DESCRIPTION", *parts[1::2]], parts[::2], strict=True):
        yield f".SH {title}\n{prose(text, '.PP')}"
    yield ".SH FUNCTIONS"
    for function in api.functions:
        yield f".PP\n{prototype(function)}\n.RS 4\n{prose(function.doc, '.PP')}\n.RE"
    yield ".SH TYPES"
    for struct in api.structs:
        yield f".SS struct {struct.name}\n{prose(struct.doc, '.PP')}"
        yield from (entry(" ".join(field.code.split()), field.doc) for field in header.fields(struct))
    yield ".SH CONSTANTS"
    yield from (entry(constant.name, constant.doc) for constant in api.constants)
    yield ".SH SEE ALSO\n.BR xfslens (1),\n.BR xfs (5),\n.BR xfs_db (8)"


if __name__ == "__main__":
    print(*page(header.read(Path(sys.argv[1])), sys.argv[2]), sep="\n")
