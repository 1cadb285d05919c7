"""How an image was formed, and what is asked of it: the records that every step shares."""
