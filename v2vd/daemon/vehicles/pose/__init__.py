"""A vehicle that gives its pose and its orders, and is answered with a speed limit."""
