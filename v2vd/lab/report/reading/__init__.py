"""Turns the traces in a directory into a `Run`. Start at `load.py`."""
