"""What is to be solved, when to stop, and the one loop that runs every solver."""
