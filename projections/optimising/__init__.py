"""Choosing control parameters that make the most of one statistic, under the objectives."""
