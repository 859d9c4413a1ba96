"""Workloads that scale to millions of records."""

from .writer import Writer


def backups(w: Writer, count: int) -> None:
    w.backups(blocks=262144, generations=count, changes=1000)


def hot_block(w: Writer, count: int) -> None:
    w.hot_block("hot", count)


def many_files(w: Writer, count: int) -> None:
    for i in range(count):
        w.touch(f"{i // 10000}/{i // 100 % 100}/file-{i}", i % 2)
