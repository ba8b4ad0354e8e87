"""One made-up junction with four arms, and random arrivals at it."""
