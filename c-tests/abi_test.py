"""The header keeps the released ABI, the library exports it, and a break would be seen: abi_test.py LIBRARY"""

import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import abi
import header

HEADER = Path(__file__).resolve().parent.parent / "include/xfslens.h"
DOC = "/**\n * New.\n */\n"
FIELD_DOC = "    /**\n     * New.\n     */\n    "
NOVEL = f"uint32_t novel;\n{FIELD_DOC}"

BREAKS = {
    "a wider field": ("uint32_t free_count;", "uint64_t free_count;"),
    "a field of another sign": ("int64_t seconds;", "uint64_t seconds;"),
    "two fields swapped": (r"(?s)uint32_t uid;(.*?)uint32_t gid;", r"uint32_t gid;\1uint32_t uid;"),
    "an option moved": (r"size_t cache_bytes;", f"size_t novel;\n{FIELD_DOC}size_t cache_bytes;"),
    "a narrower option": (r"size_t unreadable_count;", "uint32_t unreadable_count;"),
    "a longer record": (r"uint64_t reserved\[7\];", "uint64_t reserved[8];"),
    "a callback's parameter": (r"\(\*release\)\(void \*context", "(*release)(void *context, int why"),
    "a wider parameter": (r"xfslens_open_fd\(int fd", "xfslens_open_fd(int64_t fd"),
    "one more parameter": (r"xfslens_version\(void", "xfslens_version(int which"),
    "another result": (r"\nint xfslens_log_state\(", r"\nint64_t xfslens_log_state("),
    "a renamed function": (r"void xfslens_close\(", "void xfslens_free("),
    "a renumbered constant": ("XFSLENS_TREE_RMAP 5", "XFSLENS_TREE_RMAP 7"),
    "a renamed constant": ("define XFSLENS_TREE_RMAP", "define XFSLENS_TREE_REVERSE"),
    "a field beyond the reserved space": (r"uint32_t reserved\[25\];", f"{NOVEL}uint32_t reserved[26];"),
    "a field before the reserved space": (r"(?s)(uint32_t superblock_ag;.*?)reserved\[25", rf"{NOVEL}\1reserved[24"),
}
ADDITIONS = {
    "a meaning for reserved space": (r"uint32_t reserved\[25\];", f"{NOVEL}uint32_t reserved[24];"),
    "an option": (r"size_t rt_unreadable_count;", f"size_t rt_unreadable_count;\n{FIELD_DOC}size_t novel;"),
    "a function": (r"(void xfslens_close\(.*\n)", rf"\1{DOC}int xfslens_novelty(struct xfslens_fs *fs);\n"),
    "a constant": ("(#define XFSLENS_TREE_RMAP 5\n)", rf"\1{DOC}#define XFSLENS_TREE_NOVEL 7\n"),
}


def compare_after(pattern, replacement):
    text, count = re.subn(pattern, replacement, HEADER.read_text(), count=1)
    assert count == 1, f"the header has no {pattern}"
    with tempfile.NamedTemporaryFile("w") as changed:
        changed.write(text)
        changed.flush()
        return abi.compare(Path(changed.name))


class Abi(unittest.TestCase):
    def test_the_header_keeps_the_released_abi(self):
        self.assertEqual(abi.compare(HEADER), (0, ""))

    def test_each_new_function_is_in_a_later_version_node(self):
        first = set(re.findall(r"<function-decl name='(\w+)'", abi.FIRST_RELEASE.read_text()))
        listed = re.findall(r"(xfslens_\w+);", (abi.CRATE / "xfslens.map").read_text())
        self.assertCountEqual(listed, {function.name for function in header.read(HEADER).functions} - first)

    def test_the_library_exports_the_header_and_nothing_else(self):
        listing = subprocess.check_output(["nm", "--dynamic", "--defined-only", sys.argv[1]], text=True)
        symbols = [name for _, kind, name in map(str.split, listing.splitlines()) if kind != "A"]
        names = [re.sub(r"@@XFSLENS_1\.\d+$", " versioned", symbol) for symbol in symbols]
        self.assertCountEqual(names, [f"{function.name} versioned" for function in header.read(HEADER).functions])

    def test_breaks_are_seen(self):
        for name, change in BREAKS.items():
            with self.subTest(name):
                self.assertTrue(compare_after(*change)[0] & abi.ABIDIFF_SAW_A_CHANGE)

    def test_additions_pass(self):
        for name, change in ADDITIONS.items():
            with self.subTest(name):
                self.assertEqual(compare_after(*change), (0, ""))


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
