"""Traffic in Eclipse SUMO: cars that run v2vd, and lights and signs on the same arrivals."""
