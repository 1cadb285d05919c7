from .tv import TV as TV
from .wiener import WIENER as WIENER
