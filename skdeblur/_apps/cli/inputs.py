"""The names of the files to read."""

import glob
import os


def expanded(names: list[str]) -> list[str]:
    """With the patterns that the shell left as they were, as it does on Windows."""

    def matches(name: str) -> list[str]:
        pattern = os.path.expanduser(name)
        return [name] if os.path.lexists(pattern) else sorted(glob.glob(pattern)) or [name]

    return [match for name in names for match in matches(name)]
