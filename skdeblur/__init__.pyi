from . import datasets as datasets
from . import io as io
from . import metrics as metrics
from . import model_selection as model_selection
from . import noise as noise
from . import operators as operators
from . import plotting as plotting
from . import psf as psf
from . import restoration as restoration
from ._estimators.auto import AutoDeblur as AutoDeblur
from ._estimators.early_stopping import GPCG as GPCG
from ._estimators.early_stopping import LanczosTrustRegion as LanczosTrustRegion
from ._estimators.early_stopping import MultilevelActiveSet as MultilevelActiveSet
from ._estimators.early_stopping import ProjectedBarzilaiBorwein as ProjectedBarzilaiBorwein
from ._estimators.early_stopping import ProjectedGradient as ProjectedGradient
from ._estimators.early_stopping import ProjectedLandweber as ProjectedLandweber
from ._estimators.early_stopping import RegularizingActiveSet as RegularizingActiveSet
from ._estimators.early_stopping import RichardsonLucy as RichardsonLucy
from ._estimators.early_stopping import SubspaceTrustRegion as SubspaceTrustRegion
from ._estimators.function import deblur as deblur
from ._estimators.penalised import Photometric as Photometric
from ._estimators.penalised import PlugAndPlay as PlugAndPlay
from ._estimators.penalised import TotalVariation as TotalVariation
from ._estimators.penalised import Wiener as Wiener
from ._optimize.result import Result as Result
from ._warn import RestorationWarning as RestorationWarning

__version__: str
