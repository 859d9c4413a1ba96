"""The package's idea of the C ABI, against what a C compiler makes of the header."""

import ctypes
import re
import subprocess

from xfslens import _header, _library

STRUCTS = {name: struct for name, struct in vars(_header).items() if name.startswith("xfslens_")}
CONSTANTS = {name: value for name, value in vars(_header).items() if name.startswith("XFSLENS_")}
INTEGERS = {
    "int": ctypes.c_int,
    "int32_t": ctypes.c_int32,
    "int64_t": ctypes.c_int64,
    "uint32_t": ctypes.c_uint32,
    "uint64_t": ctypes.c_uint64,
    "size_t": ctypes.c_size_t,
    "ssize_t": ctypes.c_ssize_t,
    "void": None,
}


def test_structs_and_constants_are_the_headers(root, tmp_path):
    claims = [f"{name} == {value}" for name, value in CONSTANTS.items()]
    for name, struct in STRUCTS.items():
        claims.append(f"sizeof(struct {name}) == {ctypes.sizeof(struct)}")
        for field, kind in struct._fields_:
            member = f"((struct {name} *)0)->{field}"
            claims.append(f"offsetof(struct {name}, {field}) == {getattr(struct, field).offset}")
            claims.append(f"sizeof({member}) == {ctypes.sizeof(kind)}")
            if kind in INTEGERS.values():
                claims.append(f"((__typeof__({member}))-1 < 1) == {int(kind(-1).value < 1)}")
    source = tmp_path / "claims.c"
    source.write_text("#include <xfslens.h>\n" + "".join(f'_Static_assert({c}, "{c}");\n' for c in claims))
    compiled = subprocess.run(["cc", "-fsyntax-only", "-I", root / "include", source], capture_output=True, text=True)
    assert len(STRUCTS) > 20
    assert compiled.returncode == 0, compiled.stderr


def test_prototypes_are_the_headers(root):
    header = (root / "include/xfslens.h").read_text()
    for name, kinds in _library.PROTOTYPES.items():
        result, parameters = re.search(rf"^(\w[\w *]*)\bxfslens_{name}\(([^)]*)\);", header, re.MULTILINE).groups()
        declared = [result, *(parameters.split(",") if parameters != "void" else [])]
        expected = ["pointer" if "*" in text else INTEGERS[text.split()[0]] for text in declared]
        assert [kind if kind in INTEGERS.values() else "pointer" for kind in kinds] == expected, name
