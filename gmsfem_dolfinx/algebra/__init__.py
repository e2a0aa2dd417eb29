"""Condensed blocks and local solves, a kind at a time. It knows arrays and MPI, and no mesh."""
