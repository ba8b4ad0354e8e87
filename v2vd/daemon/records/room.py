"""How much disk a daemon's traces may take. The command line reads this, so it imports nothing."""

KEEP_MB = 200


def room_bytes(keep_mb: int) -> int:
    """Return the room for one trace. A daemon writes two at most."""
    return keep_mb * 10**6 // 2
