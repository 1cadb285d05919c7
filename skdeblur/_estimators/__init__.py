"""Parameters, their docs, and scikit-learn's protocol. No numerics."""
