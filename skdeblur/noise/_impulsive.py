from ._profile import without_impulses, without_leftovers

__all__ = ["without_impulses", "without_leftovers"]
