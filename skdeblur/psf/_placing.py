from ._diagnose import is_lopsided, offset_of, spread_of, width_of

__all__ = ["is_lopsided", "offset_of", "spread_of", "width_of"]
