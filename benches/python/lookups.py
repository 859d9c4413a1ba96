"""Python's side of `benches/compare python`: lookups.py IMAGE BLOCKS, as lookups.c describes.

The second figure is with the answers in a buffer that is reused. The blocks are a NumPy array if NumPy is installed.
"""

import array
import sys
import time
from pathlib import Path

import xfslens

image, listed = sys.argv[1:]
try:
    import numpy

    blocks = numpy.fromfile(listed, numpy.uint32).reshape(-1, 2)
except ImportError:
    blocks = array.array("I", Path(listed).read_bytes())

with xfslens.open(image) as fs:
    warm = fs.mappings_at(blocks)
    start = time.process_time_ns()
    fs.mappings_at(blocks)
    middle = time.process_time_ns()
    fs.mappings_at(blocks, out=warm.records)
    print(len(warm.records), (middle - start) / len(warm), (time.process_time_ns() - middle) / len(warm))
