"""Condensed blocks, snapshots, modes, and the functions made from them."""
