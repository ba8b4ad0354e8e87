"""Drives a car from a pose and an order alone: it finds the lane, and keeps the trip and the authority."""
