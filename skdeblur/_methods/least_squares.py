"""The methods that minimise ``½‖Kf - h‖² + ½ν‖∇f‖²``, and stop early."""

from .._messages import coded
from .._model.blur import Blur
from .._model.parameters import Parameter, number, one_of
from .._model.settings import Method, Settings
from .._optimize import Iterates, Problem
from .._optimize.preconditioners import PRECONDITIONERS
from .gpcg import gpcg
from .lanczos_tr import lanczos_trust_region
from .landweber import projected_landweber
from .multilevel import multilevel_active_set
from .pbb import projected_barzilai_borwein
from .projected_gradient import projected_gradient
from .subspace_tr import subspace_trust_region
from .variation import with_variation

_PENALTY = {"penalty": Parameter("gradient", one_of("gradient", "tv"))}
_BOTH = ("tau", "epsilon")


def _lanczos(problem: Problem, settings: Settings, _: object) -> Iterates:
    name, truncate = settings.own["preconditioner"], settings.own["subproblem"] == "steihaug"
    precondition = PRECONDITIONERS[name](problem) if name else None
    return lanczos_trust_region(problem, settings.epsilon, precondition, truncate)


def _check_circulant(blur: Blur, settings: Settings) -> None:
    if settings.own["preconditioner"] == "circulant" and blur.typical_psf is None:
        raise coded(
            ValueError,
            "circulant_needs_psf",
            f"LanczosTrustRegion with preconditioner='circulant' needs a PSF, or an operator "
            f"that blurs like one; got {blur.operator!r}.",
            "Use preconditioner='diagonal' or None.",
        )


PBB = Method(
    "ProjectedBarzilaiBorwein",
    lambda problem, settings, _: projected_barzilai_borwein(problem, settings.own["lookback"]),
    own={"lookback": Parameter(10, number(at_least=1, whole=True))},
    unseen=_BOTH,
    takes_plain_steps=True,
    added=_PENALTY,
    adapt=with_variation,
)
SUBSPACE_TR = Method(
    "SubspaceTrustRegion",
    lambda problem, settings, _: subspace_trust_region(problem, settings.epsilon),
    inner_stops=_BOTH,
    added=_PENALTY,
    adapt=with_variation,
)
LANCZOS_TR = Method(
    "LanczosTrustRegion",
    _lanczos,
    own={
        "preconditioner": Parameter(None, one_of(None, *PRECONDITIONERS)),
        "subproblem": Parameter("lanczos", one_of("lanczos", "steihaug")),
    },
    inner_stops=_BOTH,
    fixed={"bounds": None},
    check_blur=_check_circulant,
    added=_PENALTY,
    adapt=with_variation,
)
MULTILEVEL = Method(
    "MultilevelActiveSet",
    lambda problem, s, _: multilevel_active_set(problem, int(s.own["levels"]), s.epsilon),
    own={"levels": Parameter(3, number(at_least=1, whole=True))},
    inner_stops=("epsilon",),
    added=_PENALTY,
    adapt=with_variation,
)
LANDWEBER = Method(
    "ProjectedLandweber",
    lambda problem, *_: projected_landweber(problem),
    defaults={"max_iter": 10_000},
    unseen=_BOTH,
    takes_plain_steps=True,
)
PROJECTED_GRADIENT = Method(
    "ProjectedGradient",
    lambda problem, *_: projected_gradient(problem),
    defaults={"max_iter": 10_000},
    unseen=_BOTH,
    takes_plain_steps=True,
)
GPCG = Method(
    "GPCG", lambda problem, settings, _: gpcg(problem, settings.epsilon), inner_stops=_BOTH
)
