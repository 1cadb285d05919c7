"""Choosing a method's parameters, with sharp originals or without."""

from ._plot import plot_search
from ._scorers import no_reference_scorer, psnr_scorer, ssim_scorer
from ._search import DeblurSearch

__all__ = ["DeblurSearch", "no_reference_scorer", "plot_search", "psnr_scorer", "ssim_scorer"]
