"""Which axis of a layer is which, in the letters of `io.ImageInfo`."""

import re
from collections.abc import Sequence

from ..._typing import Shape
from ...io import ImageInfo

NAMES = {"T": "time", "C": "channel", "Z": "z", "Y": "y", "X": "x", "P": "other"}
UNKNOWN = "Q"
_LABELS = {
    "T": "t|time|times|timepoints?|frames?",
    "C": "c|ch|channels?|bands?|wavelengths?",
    "Z": "z|depth|planes?|slices?",
    "Y": "y|rows?|height",
    "X": "x|cols?|columns?|width",
    "P": "p|positions?|scenes?|series|tiles?|views?|wells?",
}
_MOST_CHANNELS = 4  # a longer axis may well be depth


def from_labels(labels: Sequence[str]) -> str:
    def letter(label: str) -> str:
        word = re.split(r"[\s(\[]", label.strip().lower())[0]
        return next((a for a, words in _LABELS.items() if re.fullmatch(words, word)), UNKNOWN)

    return "".join(map(letter, labels))


def from_file(info: ImageInfo, shape: Shape) -> str | None:
    """The letters of a layer that shows this file, or one channel of it. None if it does not."""
    long = [(axis, n) for axis, n in zip(info.axes, info.shape, strict=True) if n > 1]
    for left_out in ("", "S", "C", "CS"):
        kept = [(axis, n) for axis, n in long if axis not in left_out]
        if [n for _, n in kept] == [n for n in shape if n > 1]:
            letters = (axis.replace("S", "C") for axis, _ in kept)
            return "".join(next(letters) if n > 1 else UNKNOWN for n in shape)
    return None


def guess_axes(shape: Shape, hints: Sequence[str], is_spaced: Sequence[bool], rgb: bool) -> str:
    """`hints` have a letter for each axis, and the first wins. `is_spaced` axes have a scale."""
    axes = [UNKNOWN] * len(shape)

    def name(letter: str, candidates: Sequence[int]) -> None:
        """Give the letter to the last candidate that has none yet."""
        free = [i for i in candidates if axes[i] == UNKNOWN]
        if free and (letter == "P" or letter not in axes) and not (rgb and letter == "C"):
            axes[free[-1]] = letter

    for hint in hints:
        for i, letter in enumerate(hint):
            if letter in NAMES:
                name(letter, [i])
    every = range(len(shape))
    if len(shape) > 2 and shape[-1] <= _MOST_CHANNELS < min(shape[-3:-1]):
        name("C", every[-1:])
    name("X", every)
    name("Y", every)
    long = [i for i in every if shape[i] > 1]
    short = [i for i in long if shape[i] <= _MOST_CHANNELS and not is_spaced[i]]
    name("C", sorted(short, key=lambda i: -shape[i]))
    name("Z", [i for i in long if is_spaced[i]])
    name("Z", long)
    name("T", long)
    guess = "".join(axes).replace(UNKNOWN, "P")
    if "X" in guess and "Y" in guess:
        return guess
    return guess[:-2].replace("X", "P").replace("Y", "P") + "YX"  # as in a kymograph


def check_axes(axes: str) -> None:
    for letter, name in NAMES.items():
        if letter != "P" and axes.count(letter) > 1:
            raise ValueError(f"Only one axis can be {name}. Correct that under Axes.")
    if missing := [NAMES[letter] for letter in "YX" if letter not in axes]:
        raise ValueError(f"One axis must be {missing[0]}. Correct that under Axes.")
