"""Drives the cars of any SUMO scenario, with its whole network as one site."""
