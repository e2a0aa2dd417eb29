"""Blocks, neighborhoods, the partition of unity, and which rank holds what."""
