"""Runs ducc0's transforms along x and y, forward and back, for each line of input.

Usage: ducc0_peer.py NX NY NZ P|N|D THREADS

The first lines try the forms that a user might choose, and the fastest is kept.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ducc0
import numpy as np


def there_and_back(blocks: list[Any], spectrum: Any, ends: str, threads: int) -> None:
    """Transform every block, and then every block back."""
    fft, common = ducc0.fft, {"axes": (1, 2), "inorm": 1, "nthreads": threads}
    for forward in (True, False):
        for block, modes in zip(blocks, spectrum, strict=True):
            if ends != "P":
                (fft.dct if ends == "N" else fft.dst)(block, type=2 if forward else 3, out=block, **common)
            elif forward:
                fft.r2c(block, out=modes, **common)
            else:
                fft.c2r(
                    modes, lastsize=block.shape[2], forward=False, out=block, allow_overwriting_input=True, **common
                )


def seconds(form: Callable[[], None]) -> float:
    """Time one call."""
    start = time.perf_counter()
    form()
    return time.perf_counter() - start


def main() -> None:
    """Answer each line when the transforms are done."""
    nx, ny, nz = map(int, sys.argv[1:4])
    ends, threads = sys.argv[4], int(sys.argv[5])
    # Padded strides, which do not collide in cache.
    field = ducc0.misc.empty_noncritical((nz, ny, nx), np.float64)
    field[...] = np.random.default_rng(1).random((ny, nx))
    spectrum = ducc0.misc.empty_noncritical((nz, ny, nx // 2 + 1 if ends == "P" else 1), np.complex128)
    spectrum[...] = 0
    forms = [
        partial(there_and_back, np.array_split(field, parts), np.array_split(spectrum, parts), ends, threads)
        for parts in (1, max(1, nz // threads))
    ]
    fastest = min(forms, key=seconds)
    for _ in sys.stdin:
        fastest()
        print(flush=True)


main()
