"""Bias through time."""
