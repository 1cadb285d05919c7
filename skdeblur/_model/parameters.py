from .settings import is_map as is_map
