"""The stopping rules that all methods share."""

from .iterate import Iterate

# The residual has stalled if the later half of the iterations took less than this share off it.
# Judging by halves, not by single steps, is fair to slow and to non-monotone methods alike.
_STALL_GAIN = 0.02
_GAIN_PER_STEP = 1e-4  # what each step adds to that share, under a PSF that is off
_EARLIEST_STALL = 6  # sooner, a slow start would pass for a stall

STOPS_OF_TAU = ("discrepancy", "stalled")


class Stopping:
    """Judges the iterates of one run, in order."""

    def __init__(
        self, target: float | None, epsilon: float, at_floor: bool = False, is_inexact: bool = False
    ) -> None:
        #: Whether the PSF is known to be off, so that a long run mostly fits its error.
        self.is_inexact = is_inexact
        self.target = target
        self.epsilon = epsilon
        #: Whether τ asked for less, and `target` is the noise floor.
        self.at_floor = at_floor
        self._least: list[float] = []

    def reason(self, iterate: Iterate) -> str | None:
        """Why to stop at `iterate`, or None to go on."""
        if iterate.provisional:
            self._least.clear()
            return None
        if self.target is not None:
            if iterate.misfit <= self.target:
                return "discrepancy"
            if self._stalls(iterate.misfit):
                return "stalled"
        return "tolerance" if self.epsilon > 0 and iterate.change <= self.epsilon else None

    def _stalls(self, misfit: float) -> bool:
        least = self._least
        least.append(min(misfit, least[-1]) if least else misfit)
        # A non-monotone method is never stopped at the top of one of its spikes.
        settled = misfit <= (1 + _STALL_GAIN) * least[-1]
        gain = _STALL_GAIN + self.is_inexact * _GAIN_PER_STEP * len(least)
        flat = least[-1] > (1 - gain) * least[len(least) // 2 - 1]
        return len(least) >= _EARLIEST_STALL and settled and flat
