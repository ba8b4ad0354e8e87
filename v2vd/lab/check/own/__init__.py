"""Judges real robots by the poses that they gave their daemons, in memory that does not grow with the run."""
