"""One car in the real world: its configuration, timer, radio, vehicle and stored state."""
