from .photometric import PHOTOMETRIC as PHOTOMETRIC
from .photometric import POINTLIKE as POINTLIKE
