"""Fit the weights by which the last check judges a result, in about an hour on two cores.

    python examples/benchmarks/fit_causes.py > skdeblur/_diagnostics/causes.json

Each cause of failure is a sparse logistic model of the signs, and their odds add up. The seeds are
others than those on which ``awkward.py`` measures the check.
"""

import json
import warnings

import numpy as np
from awkward_cases import FLAWS, KINDS, MISFITS, SOUND, case
from joblib import Parallel, delayed
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression

from skdeblur._diagnostics.signs import measure_signs
from skdeblur._methods.registry import method_named
from skdeblur._methods.running import run
from skdeblur._model.blur import Blur
from skdeblur._model.observation import Observation
from skdeblur._pipeline.calibrating import calibrate_and_correct

SEEDS = range(7200)
#: Each cause, and the kinds of case that teach it.
CAUSES = {
    "sharp": ["not blurred"],
    "partly_sharp": ["partly sharp"],
    "too_wide": ["too wide"],
    "other_blur": ["other blur"],
    "pattern": ["hum", "stripes"],
    "sharpened": ["sharpened"],
    "defects": [kind for kind in FLAWS if kind != "stripes"],
}
# Every fourth case is one that often fails, with the search for defects off.
OFTEN_FAILING = [*MISFITS, "too wide", "other blur", "hum", "sharpened"]
OFTEN_FAILING += ["cosmic rays", "hot pixels", "padding", "bad lines"]
OTHER_METHODS = ["pbb", "wiener", "richardson_lucy", "tv", "multilevel", "active_set", "lanczos_tr"]
SIGNS_PER_CAUSE, FALSE_ALARMS = 14, 0.015


def trial(seed):
    """A case's kind, whether it is one of the usual mix, its gain in dB, and its signs."""
    group, place = divmod(seed, 4)
    usual = place < 3
    kind = (
        KINDS[(3 * group + place) % len(KINDS)]
        if usual
        else OFTEN_FAILING[group % len(OFTEN_FAILING)]
    )
    one, method = case(seed, kind), "auto" if seed % 5 else OTHER_METHODS[seed // 5 % 7]
    settings = method_named(method).settings(defects="auto" if usual or kind not in FLAWS else None)
    blur, fit = Blur(one.kernel, "unknown"), np.empty_like(one.image[None])
    with warnings.catch_warnings(action="ignore"):
        known, (ready,) = calibrate_and_correct([Observation(one.image[None])], blur, settings)
        restored = run(ready, blur, known, settings, reblurred=fit).image
    return kind, usual, one.gain(restored[0]), measure_signs(ready, restored, fit, blur.psf, known)


def descend(weights, used, signs, failed, teaches, importance, penalty):
    """Fit all causes at once. Each is also held to the cases that teach it, to keep its name."""

    def loss(values):
        trial_weights = np.zeros(weights.shape)
        trial_weights[used] = values
        odds = signs @ trial_weights.T
        sizes = np.sqrt(trial_weights[:, :-1] ** 2 + 0.003)
        total, slope = penalty * sizes.sum(), np.zeros(weights.shape)
        slope[:, :-1] = penalty * trial_weights[:, :-1] / sizes
        for each, weight in (odds, importance), (np.where(teaches, odds, -99), 0.15 * failed):
            summed = special.logsumexp(each, axis=1)
            total += weight @ np.logaddexp(0, np.where(failed, -summed, summed))
            pull = weight * (special.expit(summed) - failed)
            slope += (pull[:, None] * np.exp(each - summed[:, None])).T @ signs
        return total, slope[used]

    found = optimize.minimize(
        loss, weights[used], jac=True, method="L-BFGS-B", options={"maxiter": 400}
    )
    weights = np.zeros(weights.shape)
    weights[used] = found.x
    return weights


def fit(trials):
    kinds, usual, gains, rows = zip(*(one for one in trials if one[-1]), strict=True)
    names, gains = list(rows[0]), np.array(gains)
    raw = np.array([list(row.values()) for row in rows])
    ranges = np.quantile(raw, [0.003, 0.997], axis=0)  # beyond them nothing was learnt
    raw = raw.clip(*ranges)
    mean, spread = raw.mean(axis=0), raw.std(axis=0)
    signs = np.column_stack([(raw - mean) / spread, np.ones(len(raw))])
    failed, good = gains < -1, gains > 0
    # A false alarm is the worse, the better the result and the sounder the input.
    importance = np.where(failed, 1, good * np.clip(gains / 2, 0.3, 4)) * (
        1 + 2 * np.isin(kinds, SOUND)
    )
    teaches = np.column_stack([np.isin(kinds, taught) for taught in CAUSES.values()])
    starts = [
        LogisticRegression(C=0.3, max_iter=500).fit(
            signs[chosen, :-1], failed[chosen], importance[chosen]
        )
        for chosen in (good | (failed & column) for column in teaches.T)
    ]
    weights = np.array([[*model.coef_[0], *model.intercept_] for model in starts])
    teaches[~teaches.any(axis=1)] = True
    used, data = np.ones(weights.shape, bool), (signs, failed, teaches, importance)
    for kept in range(len(names) - 1, SIGNS_PER_CAUSE - 1, -1):
        weights = descend(weights, used, *data, penalty=1.5)
        np.put_along_axis(used, np.argsort(-abs(weights[:, :-1]))[:, kept:], False, axis=1)
    weights = descend(weights, used, *data, penalty=0.6)
    tolerated = np.quantile(
        special.logsumexp(signs @ weights.T, axis=1)[good & usual], 1 - FALSE_ALARMS
    )
    slopes = weights[:, :-1] / spread
    constants = weights[:, -1] - slopes @ mean - tolerated
    return {
        "ranges": dict(zip(names, ranges.T.round(3).tolist(), strict=True)),
        "causes": {
            cause: {"constant": round(constant, 3)}
            | {name: round(slope, 3) for name, slope in zip(names, row, strict=True) if slope}
            for cause, row, constant in zip(CAUSES, slopes, constants, strict=True)
        },
    }


if __name__ == "__main__":
    print(json.dumps(fit(Parallel(-1)(map(delayed(trial), SEEDS))), indent=1))
