"""What a new process waits for: the import, compiling, and loading what was compiled."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import flag, number, observe, table

from skdeblur import psf

CALLS = {
    "deblur(image, psf)": "skdeblur.deblur(image, psf)",
    'deblur(image, psf, method="pbb")': 'skdeblur.deblur(image, psf, method="pbb")',
    "richardson_lucy(image, psf)": "skdeblur.restoration.richardson_lucy(image, psf)",
}
PROGRAM = """
import time
import numpy as np
image, psf = np.load("case.npz").values()
times = [time.perf_counter()]
import skdeblur
for _ in range(2):
    times.append(time.perf_counter())
    {call}
print(*np.diff([*times, time.perf_counter()]))
"""


def new_process(call, folder):
    """Seconds for the import and two calls, and how many compiled functions it saved."""
    cache = Path(folder, "cache")
    before = len(list(cache.rglob("*.nbc")))
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM.format(call=call)],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
    )
    return *map(float, printed.split()), len(list(cache.rglob("*.nbc"))) - before


def main():
    rows, kernel = [], psf.gaussian(2)
    for name, call in CALLS.items():
        with tempfile.TemporaryDirectory() as folder:
            np.savez(Path(folder, "case.npz"), observe((512, 512), kernel)[0], kernel)
            _, first, _, compiled = new_process(call, folder)
            imported, second, warm, again = new_process(call, folder)
        times = map(number, (imported, first, second, warm))
        rows.append([f"``{name}``", *times, f"{compiled}, then {flag(again, again > 0)}"])
    table(
        "Starting up",
        "Seconds at 512×512 with a Gaussian PSF: ``import skdeblur`` once NumPy is loaded; the "
        "first call ever, which compiles; the first call of the next process, which imports the "
        "dependencies and reads the cache; and a further call.",
        ["Call", "Import", "First ever", "Next process", "Warm", "Kernels compiled"],
        rows,
    )


if __name__ == "__main__":
    main()
