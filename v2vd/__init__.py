"""v2vd: automated cars cross a junction with no traffic light and no server."""

__version__ = "0.1.0"
