"""Effective properties of a sample."""
