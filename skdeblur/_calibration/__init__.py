"""One finding a file. A stage takes a `Sample` and what is known so far, and adds what it finds."""
