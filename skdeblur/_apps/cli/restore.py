"""``skdeblur restore``."""

import json
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ... import __version__
from ...io._formats import as_path
from ..settings import write_json
from .interrupts import raise_if_interrupted
from .messages import about, reworded, say, tidy_warnings
from .paths import destinations, expanded, refuse_collisions
from .plan import Choices, Plan, plan_for

_REPORT_VERSION = 1


def run(args: Namespace, combiner: type | None = None) -> int:
    """A `combiner` takes the place of `Restorer`, and makes one result of all the inputs."""
    choices = Choices(args, list(map(as_path, expanded(args.inputs))))
    sources = choices.sources[:1] if combiner else choices.sources
    targets, new_folder = destinations(sources, args.output)
    if args.plot is not None and len(sources) > 1:
        raise ValueError(f"--plot draws one image; got {len(sources)} inputs.")
    results = [(repr(str(one)), target) for one, target in zip(sources, targets, strict=True)]
    refuse_collisions([*results, ("--plot", args.plot), ("--report", args.report)])
    counts = [f"[{n + 1}/{len(sources)}] " * bool(sources[1:]) for n in range(len(sources))]
    records = list(map(_Record, sources, counts))
    if new_folder:
        new_folder.mkdir(parents=True)
    try:
        choices.check_outputs(args.plot, args.report)
        plans = {}
        for record, target in zip(records, targets, strict=True):
            if plan := record.attempt(plan_for, record.source, target, choices):
                plans[record] = plan
        if plans or args.report:
            _carry_out(plans, choices, combiner)
    finally:
        if new_folder:
            with suppress(OSError):  # it goes again only if nothing came to be written there
                new_folder.rmdir()
    if args.report is not None:
        head = {"format_version": _REPORT_VERSION, "skdeblur_version": __version__}
        psf = choices.psfs if choices.psfs[1:] else choices.psfs[0]
        asked = {"psf": psf, "method": choices.stated.method, "params": choices.stated.params}
        entries = [record.entry | {"messages": _coded(record.entry)} for record in records]
        write_json(args.report, head | asked | {"files": entries}, args.overwrite)
    failed = [str(record.source) for record in records if record.entry["error"]]
    if failed and len(sources) > 1:
        say(f"{len(failed)} of {len(sources)} files failed: {', '.join(failed)}")
    return 1 if failed else 0


def _coded(entry: dict[str, Any]) -> list[dict[str, Any]]:
    """A file's sentences with their codes and values. JSON has null for infinity and NaN."""
    kinds = {"finding": entry.get("findings", []), "warning": entry["warnings"]}
    records = [
        {"kind": kind, "code": said.code, "text": said, "values": said.values}
        for kind, messages in (kinds | {"error": [entry["error"]]}).items()
        for said in filter(None, messages)
    ]
    text = json.dumps(records, default=lambda value: value.tolist())
    return json.loads(text, parse_constant=lambda _: None)


def _carry_out(plans: dict["_Record", Plan], choices: Choices, combiner: type | None) -> None:
    # These take longer to load than a refusal should: SciPy for a PSF, and then the pipeline.
    from .psf_sources import load_psfs

    psfs = load_psfs(choices.psfs, [one.info for plan in plans.values() for one in plan.images])
    from ..._backend.devices import find_device
    from .restoring import Restorer, cluster

    choices.settings.checked()
    if choices.args.scheduler is None:  # else only the workers need it
        find_device(choices.settings.params.get("device"))
    restorers = [
        record.attempt(combiner or Restorer, plan, choices, psfs, record.entry)
        for record, plan in plans.items()
    ]
    with cluster(choices.args.scheduler) as client:
        for record, restorer in zip(plans, restorers, strict=True):
            if restorer and (target := record.attempt(restorer.restore_file, client)):
                say(f"{record.count}wrote {target} in {record.entry['seconds']:.1f} s")


class _Record:
    """One file's entry in the report."""

    def __init__(self, source: Path, count: str) -> None:
        self.source, self.count = source, count
        self.entry: dict[str, Any] = {"input": str(source), "output": None, "error": None}
        self.entry |= {"warnings": [], "seconds": 0.0}

    def attempt(self, step: Callable[..., Any], *args: Any) -> Any:
        """What `step` returns, or None if it fails. That ends only this file."""
        start, name = time.perf_counter(), str(self.source)
        try:
            with tidy_warnings(name, self.entry["warnings"]):
                return step(*args)
        except Exception as error:
            raise_if_interrupted()
            self.entry["error"] = reworded(error)
            say(f"{self.count}error: {about(name, self.entry['error'])}")
            return None
        finally:
            self.entry["seconds"] = round(self.entry["seconds"] + time.perf_counter() - start, 3)
