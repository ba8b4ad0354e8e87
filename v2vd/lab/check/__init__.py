"""Judges a run from its traces alone. It shares no geometry or logic with the cars, and CI checks that."""
