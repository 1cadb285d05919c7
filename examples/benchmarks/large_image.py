"""Restore a large 16-bit TIFF from disk to disk, and compare it with a 2048² one.

    python examples/benchmarks/large_image.py [--side 16384] [--psf gaussian:2] [--folder DIR]

Both go through ``skdeblur restore``. The large one is streamed, and needs six bytes of disk a
pixel. Times are those of the command's own report, from reading to the finished file: they leave
out Python's start, which would flatter the large image. The exit status is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
from skimage import data

from skdeblur import datasets, io, psf

SMALL = 2048
MOST_BYTES = 2e9
MOST_RATIO = 1.5


def write_capture(path, side, kernel):
    """Repeat a blurred patchwork of pictures, with fresh noise in every pixel."""
    scene = np.block([[data.camera(), data.moon()], [data.brick(), data.gravel()]]) * 200.0
    cell = datasets.blur(scene.astype(np.float32), kernel, boundary="periodic")
    count = -(-side // len(cell))
    clean = da.tile(da.from_array(cell), (count, count))[:side, :side]
    noise = da.random.default_rng(0).normal(0, 400, clean.shape, chunks=clean.chunks)
    io.write(path, (clean + noise + 2000).clip(0, 65535), dtype=np.uint16)


def restore(sources, spec, folder):
    """Seconds for each file, and the peak resident memory of the process."""
    report = folder / "report.json"
    command = [sys.executable, "-m", "skdeblur", "restore", *sources, "--psf", spec]
    command += ["-o", f"{folder / 'restored'}/", "--report", report, "--overwrite"]
    process, peak = subprocess.Popen(command), 0
    watched = psutil.Process(process.pid)
    while process.poll() is None:
        peak = max(peak, watched.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        sys.exit(process.returncode)
    return [entry["seconds"] for entry in json.loads(report.read_text())["files"]], peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=16384)
    parser.add_argument("--psf", default="gaussian:2")
    parser.add_argument("--folder", help="where to keep the temporary files")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as name:
        folder, kernel = Path(name), psf.from_spec(args.psf)
        small = [folder / f"small{number}.tif" for number in range(4)]
        for path in small:
            write_capture(path, SMALL, kernel)
        write_capture(folder / "large.tif", args.side, kernel)
        (_warm_up, *times), small_peak = restore(small, args.psf, folder)
        (seconds,), peak = restore([folder / "large.tif"], args.psf, folder)
    rows = [(SMALL, float(np.median(times)), small_peak), (args.side, seconds, peak)]
    for side, taken, memory in rows:
        pace = 1e9 * taken / side**2
        print(f"{side:6}²  {taken:7.1f} s  {pace:5.0f} ns a pixel  {memory / 1e9:5.2f} GB")
    ratio = seconds / args.side**2 / (rows[0][1] / SMALL**2)
    print(f"{ratio:.2f} times the time per pixel (target: at most {MOST_RATIO})")
    print(f"{peak / 1e9:.2f} GB of memory (target: under {MOST_BYTES / 1e9:g})")
    return int(ratio > MOST_RATIO or peak >= MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
