"""Running cars and judging them: scenarios, simulator, verifier, launcher and faults."""
