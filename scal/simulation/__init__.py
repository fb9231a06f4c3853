"""Simulating data from a model."""
