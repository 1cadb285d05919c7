"""Arrays of CuPy, torch and JAX, through the array API standard. It imports none of them."""
