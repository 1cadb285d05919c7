"""The command line. A command's module is imported only when it runs, so help is instant."""

from collections.abc import Sequence
from importlib import import_module

from .interrupts import INTERRUPTED, interruptible
from .messages import reworded, say, tidy_warnings
from .parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help()
        return 2
    try:
        with interruptible(), tidy_warnings():
            return import_module(f"{__name__}.{args.command}").run(args)
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except Exception as error:
        say(f"error: {reworded(error)}")
        return 1
