"""What was done to an image, a line a step, as the fields of a header take it."""

import textwrap

from ._info import ImageInfo


def after(text: str, info: ImageInfo) -> str:
    return "\n".join(filter(None, [text, *info.metadata.get("history", [])]))


def in_ascii(info: ImageInfo, width: int = 2**31) -> list[str]:
    steps = after("", info).encode("ascii", "backslashreplace").decode().splitlines()
    return [line for step in steps for line in textwrap.wrap(step, width, break_on_hyphens=False)]
