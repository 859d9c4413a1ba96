"""Tables of results, for a terminal and for Markdown."""

from dataclasses import dataclass


def figure(value: float | None, unit: str = "") -> str:
    """About three significant digits, or a dash for what was not measured."""
    if value is None:
        return "-"
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2 if value >= 0.1 else 3
    return f"{value:,.{decimals}f} {unit}".rstrip()


def times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.1f}x"


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines)
        return "\n".join([self.caption, *map("  ".join, padded)])

    def markdown(self) -> str:
        rule = ["---"] + ["--:"] * (len(self.header) - 1)
        rows = ([f"`{name}`", *rest] for name, *rest in self.rows)
        return "\n".join([self.caption, "", *(f"| {' | '.join(line)} |" for line in [self.header, rule, *rows])])
