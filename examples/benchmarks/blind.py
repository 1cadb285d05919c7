"""Restoring with no PSF, and with a wrong one: quality, misses and false alarms, and time."""

import warnings
from collections import defaultdict
from functools import partial
from unittest import mock

import numpy as np
from awkward import share
from awkward_cases import shake
from blind_cases import BLURS, CONDITIONS, case, mistaken
from common import ms, observe, seconds, size, table
from joblib import Parallel, delayed

import skdeblur
from skdeblur import psf
from skdeblur._pipeline import attempts

#: No rule was fitted on these, though the worst of them led to two.
SEEDS = range(300_000, 300_000 + 3 * len(BLURS) * len(CONDITIONS))
PARTLY = ["moving subject", "depth of field"]
WORSE = -0.5  # dB
SIZES = [(512, 512), (2048, 2048), (3000, 4000)]


def restored(one, kernel="auto"):
    """The result, its gain in dB, and the codes of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = skdeblur.deblur(one.image, kernel, return_result=True)
    said = {w.message.args[0].code for w in caught if w.category is skdeblur.RestorationWarning}
    return result, one.psnr(result.image) - one.psnr(one.image), said


def names_a_misfit(said):
    return bool(said & {"psf_misfit", "psf_turned", "psf_off_centre", "psf_too_wide"})


def blind_trial(seed, blur=None, condition=None):
    one = case(seed, blur, condition)
    result, gain, said = restored(one)
    _, known, alarm = restored(one, one.kernel) if blur is None is condition else (0, np.nan, set())
    return {
        "groups": one.name.split(", ")[1:],
        "gain": gain,
        "known": known,
        "left": result.stop_reason == "no_psf",
        "warned": bool(said),
        "alarmed": names_a_misfit(alarm),
    }


def mistaken_trial(seed):
    mistake, one, given = mistaken(seed)
    result, gain, said = restored(one, given)
    if mistake == "off-centre":  # the shift is the harm
        white = 255 if one.image.dtype == np.uint8 else 1
        before, after = (np.std(x / white - one.sharp) for x in (one.image, result.image))
        gain = 20 * np.log10(before / after)
    return mistake, gain < 0, names_a_misfit(said)


def quality(trials):
    groups = {name: [t for t in trials if name in t["groups"]] for name in [*BLURS, *CONDITIONS]}
    groups["all"] = trials
    groups["no blur"] = Parallel(-1)(delayed(blind_trial)(seed, "none") for seed in SEEDS[:64])
    for name in PARTLY:
        groups[name] = Parallel(-1)(delayed(blind_trial)(seed, None, name) for seed in SEEDS[:28])

    def row(name, group):
        gain, known = (np.mean([t[key] for t in group]) for key in ("gain", "known"))
        worse = [t["warned"] for t in group if t["gain"] < WORSE]
        counts = [sum(t[key] for t in group) for key in ("left", "warned")]
        known = "n/a" if np.isnan(known) else f"{known:.1f}"
        return [name, len(group), f"{gain:.1f}", known, *counts, len(worse), worse.count(False)]

    table(
        "With no PSF",
        "``deblur(image)`` on the seeded photographs of ``blind_cases.py``, by blur and by "
        "condition. Gains are in dB at the best shift. A worse result is over "
        f"{-WORSE:g} dB below its input, and a silent one is such a result without a warning.",
        ["Input", "Cases", "Gain", "With the true PSF", "Left alone", "Warned", "Worse", "Silent"],
        [row(*item) for item in groups.items()],
    )


def wrong_psfs(trials):
    harmful = defaultdict(list)
    for mistake, harms, named in Parallel(-1)(
        map(delayed(mistaken_trial), range(SEEDS[0], SEEDS[0] + 2 * len(SEEDS)))
    ):
        if harms:
            harmful[mistake].append(named)
    harmful["all that harm"] = [named for group in harmful.values() for named in group]
    rows = [[name, len(g), share(sum(g), len(g))] for name, g in harmful.items()]
    alarms = sum(trial["alarmed"] for trial in trials)
    table(
        "With a wrong PSF",
        "How often ``deblur`` says that the PSF does not fit, among the mistakes of "
        "``blind_cases.py`` that make the result worse than the input, and among true PSFs.",
        ["PSF", "Cases", "Warned"],
        [*rows, ["the true one", len(trials), share(alarms, len(trials))]],
    )


def speed():
    rows = []
    kernels = {"Gaussian": psf.gaussian(2.0), "shake": shake(np.random.default_rng(0))}
    for shape in SIZES:
        for name, kernel in kernels.items():
            image = observe(shape, kernel)[0]
            restore, estimate = (
                partial(skdeblur.deblur, image, kernel),
                partial(psf.estimate, image),
            )
            same = np.array_equal(estimate(), estimate())
            check = mock.Mock(side_effect=attempts.find_misfit)
            with mock.patch.object(attempts, "find_misfit", check):
                restore()
            checked = seconds(partial(attempts.find_misfit, *check.call_args.args))
            whole, found = seconds(restore, 2), seconds(estimate, 2)
            extra = checked / (whole - checked)
            rows.append(
                [
                    size(shape),
                    name,
                    ms(whole),
                    f"{found / whole:.2f}",
                    f"{extra:.1%}",
                    "yes" if same else "no",
                ]
            )
    table(
        "The time for an estimate",
        "``psf.estimate`` in default restorations of the same image, and what the check of a true "
        "PSF adds to one.",
        ["Image", "Blur", "Restoration, ms", "Estimate", "Check", "Same bits twice"],
        rows,
    )


def main():
    speed()
    trials = Parallel(-1)(map(delayed(blind_trial), SEEDS))
    quality(trials)
    wrong_psfs(trials)


if __name__ == "__main__":
    main()
