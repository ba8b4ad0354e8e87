"""Splits each car's delay among causes and places, so that the parts add up to it."""
