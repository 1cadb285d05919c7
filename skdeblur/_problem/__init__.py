"""A package that pickles of format 1 name."""
