"""What is assumed of a sharp image: smoothness, denoisers, and filling of holes."""
