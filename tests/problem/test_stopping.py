import numpy as np

from skdeblur._optimize import Iterate, Stopping


def first_stop(misfits, target, epsilon=0.0, **fields):
    stopping = Stopping(target, epsilon)
    for count, misfit in enumerate(misfits, 1):
        if reason := stopping.reason(Iterate(np.empty(0), misfit, **fields)):
            return count, reason
    return None


def test_the_discrepancy_stops_at_the_first_crossing():
    assert first_stop([4, 2, 1, 0.5], target=1) == (3, "discrepancy")


def test_slow_but_steady_progress_is_no_stall():
    assert first_stop(np.arange(1, 5000) ** -0.1, target=0.01) is None


def test_a_stall_is_not_called_on_a_spike():
    assert first_stop([2, 2, 2, 2, 2, 9, 2], target=1) == (7, "stalled")


def test_none_zero_and_provisional_turn_the_rules_off():
    assert first_stop([1] * 20, target=None, change=0.0) is None
    assert first_stop([1] * 20, target=None, epsilon=0.1, change=0.1) == (1, "tolerance")
    assert first_stop([1] * 20, target=2, epsilon=1, change=0.0, provisional=True) is None
