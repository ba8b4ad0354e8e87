"""How fast and how small the daemon is on this machine (docs/performance.md)."""
