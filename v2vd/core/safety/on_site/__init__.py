"""The protocol on a site. Start at `passages`."""
