"""An exhaustive search of the shipped protocol code, with motion abstracted."""
