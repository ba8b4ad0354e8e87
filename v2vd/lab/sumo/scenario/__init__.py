"""Reads a user's SUMO scenario, and makes it ready for every control. Start at `preparing.py`."""
