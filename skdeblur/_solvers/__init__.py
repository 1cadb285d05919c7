"""One algorithm a file: a Problem goes in, iterates come out."""
