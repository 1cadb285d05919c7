from ._local import residual_line

__all__ = ["residual_line"]
