"""Where images enter and leave: checked once, and viewed as (channels, *space)."""
