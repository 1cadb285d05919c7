"""Whether a result is sound."""
