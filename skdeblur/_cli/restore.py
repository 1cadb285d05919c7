"""``skdeblur restore``."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..io._formats import as_path
from . import streaming
from .inputs import expanded
from .interrupts import raise_if_interrupted
from .messages import about, compiling_announced, explain, say, tidy_warnings
from .outputs import check_figure_name, checked_path, destinations, refuse_collisions, write_json
from .plan import Choices, plan_for
from .psf_sources import load_psfs, psf_file
from .settings import choose_settings

_REPORT_VERSION = 1


def run(args: Namespace) -> int:
    names = expanded(args.inputs)
    sources, texts = [as_path(name) for name in names], args.psf or ["auto"]
    settings, psfs = choose_settings(args.method, args.set, args.settings), load_psfs(texts)
    others = [*map(psf_file, texts), args.settings and as_path(args.settings)]
    inputs = [*sources, *filter(None, others)]
    targets, folder = destinations(sources, args.output)
    if args.plot is not None and len(sources) > 1:
        raise ValueError(f"--plot draws one image; got {len(sources)} inputs.")
    check_figure_name(args.plot)
    extras = [
        (flag, as_path(n)) for flag, n in [("--plot", args.plot), ("--report", args.report)] if n
    ]
    refuse_collisions([*zip(map(repr, names), targets, strict=True), *extras])
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    plot, report = (checked_path(name, args.overwrite, inputs) for name in (args.plot, args.report))

    choices = Choices(settings, psfs, args.image, args.dtype, args.mosaic, args.overwrite, inputs)
    records = [
        _Record(source, f"[{n}/{len(sources)}] " * bool(sources[1:]))
        for n, source in enumerate(sources, 1)
    ]
    plans = [
        record.attempt(partial(plan_for, record.source, target, choices))
        for record, target in zip(records, targets, strict=True)
    ]
    if any(plans):
        from .restoring import restore_file  # the engine takes a while to load

        with streaming.cluster(args.scheduler) as client, compiling_announced():
            for record, plan in zip(records, plans, strict=True):
                if plan and record.attempt(
                    partial(restore_file, plan, choices, client, plot, record.entry)
                ):
                    say(f"{record.count}wrote {plan.target} in {record.entry['seconds']:.1f} s")
    entries = [record.entry for record in records]
    if report is not None:
        head = {"format_version": _REPORT_VERSION, "skdeblur_version": __version__}
        asked = {
            "psf": texts if texts[1:] else texts[0],
            "method": settings.method,
            "params": settings.params,
        }
        write_json(report, head | asked | {"files": entries}, args.overwrite)
    failed = [entry["input"] for entry in entries if entry["error"]]
    if failed and len(sources) > 1:
        say(f"{len(failed)} of {len(sources)} files failed: {', '.join(failed)}")
    return 1 if failed else 0


class _Record:
    """One file's entry in the report."""

    def __init__(self, source: Path, count: str) -> None:
        self.source, self.count = source, count
        self.entry: dict[str, Any] = {"input": str(source), "output": None, "error": None}
        self.entry |= {"warnings": [], "seconds": 0.0}

    def attempt(self, step: Callable[[], Any]) -> Any:
        """What `step` returns, or None if it fails. That ends only this file."""
        start, name = time.perf_counter(), str(self.source)
        try:
            with tidy_warnings(name, self.entry["warnings"]):
                return step()
        except Exception as error:
            raise_if_interrupted()
            self.entry["error"] = explain(error)
            say(f"{self.count}error: {about(name, self.entry['error'])}")
            return None
        finally:
            self.entry["seconds"] = round(self.entry["seconds"] + time.perf_counter() - start, 3)
