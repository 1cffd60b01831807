"""Light that bounces off a room's surfaces."""
