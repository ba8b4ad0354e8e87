"""Voters, and the roll that they keep of the cars. Start at `check_in`."""
