"""The public names, signatures and flags are promised for ever. Run this file to list them."""

import argparse
import inspect
import re
from pathlib import Path
from types import ModuleType

import skdeblur
from skdeblur._apps.cli.parser import build_parser
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS

ROOT = Path(__file__).parents[1]


def signature(function):
    if isinstance(function, type) and issubclass(function, Warning):
        return ""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def public_objects(module=skdeblur):
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from public_objects(value)
        else:
            yield module, name, value


def names():
    for module, name, value in public_objects():
        yield f"{module.__name__}.{name}{signature(value)}"
        # What is inherited from scikit-learn is scikit-learn's to promise.
        ours = [base for base in getattr(value, "__mro__", ()) if "skdeblur" in base.__module__]
        members = {key for base in ours for key in vars(base) if not key.startswith("_")}
        for member in sorted(key for key in members if not key.endswith("_request")):
            if inspect.isfunction(method := getattr(value, member, None)):
                yield f"{module.__name__}.{name}.{member}{signature(method)}"


def flags(parser, command):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags(inner, f"{command} {name}")
        else:
            spelling = "/".join(action.option_strings) or action.metavar
            yield f"{command} {spelling} nargs={action.nargs} required={action.required}"


def listing():
    methods = [f"method={method} {estimator_class(method).__name__}" for method in METHODS]
    return [*methods, *names(), *flags(build_parser(), "skdeblur")]


def split(line):
    """All up to the keyword-only parameters, and the set of those."""
    head, _, tail = line.removesuffix(")").partition("*, ")
    return head.removesuffix(", "), set(re.split(r", (?=\*\*|[a-z_]\w*(?:=|, |$))", tail)) - {""}


def test_nothing_that_was_released_has_changed():
    pinned = (ROOT / "tests" / "fixtures" / "public_api.txt").read_text().splitlines()
    now = list(map(split, listing()))

    def is_kept(line):
        """Parameters with a default may be added. Those after ``*`` may stand in any order."""
        head, keywords = split(line)
        return any(
            re.fullmatch(rf"{re.escape(head)}((, )?\w+=[^=]*)*", new_head)
            and keywords <= new_keywords
            and all("=" in added for added in new_keywords - keywords)
            for new_head, new_keywords in now
        )

    assert [line for line in pinned if not is_kept(line)] == []


def test_every_public_name_has_an_example():
    assert [name for _, name, value in public_objects() if ">>>" not in value.__doc__] == []


if __name__ == "__main__":
    print(*listing(), sep="\n")
