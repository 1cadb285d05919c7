from ..noise._sampling import block_means
from .views import BLOCK, View

__all__ = ["BLOCK", "View", "block_means"]
