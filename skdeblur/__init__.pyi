from . import datasets as datasets
from . import io as io
from . import metrics as metrics
from . import model_selection as model_selection
from . import noise as noise
from . import operators as operators
from . import plotting as plotting
from . import psf as psf
from . import restoration as restoration
from ._estimators.active_set import RegularizingActiveSet as RegularizingActiveSet
from ._estimators.auto import AutoDeblur as AutoDeblur
from ._estimators.baselines import GPCG as GPCG
from ._estimators.baselines import ProjectedGradient as ProjectedGradient
from ._estimators.baselines import ProjectedLandweber as ProjectedLandweber
from ._estimators.function import deblur as deblur
from ._estimators.lanczos_tr import LanczosTrustRegion as LanczosTrustRegion
from ._estimators.multilevel import MultilevelActiveSet as MultilevelActiveSet
from ._estimators.pbb import ProjectedBarzilaiBorwein as ProjectedBarzilaiBorwein
from ._estimators.photometric import Photometric as Photometric
from ._estimators.pnp import PlugAndPlay as PlugAndPlay
from ._estimators.richardson_lucy import RichardsonLucy as RichardsonLucy
from ._estimators.subspace_tr import SubspaceTrustRegion as SubspaceTrustRegion
from ._estimators.tv import TotalVariation as TotalVariation
from ._estimators.wiener import Wiener as Wiener
from ._optimize.result import Result as Result
from ._warn import RestorationWarning as RestorationWarning

__version__: str
