"""Many random scenarios in the simulator: faults first, then a healed network in which all must finish."""
