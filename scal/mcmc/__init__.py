"""Sampling the posterior, and its draws."""
