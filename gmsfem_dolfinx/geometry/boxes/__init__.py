"""Boxes with holes: shapes, hole lists, packings, and their meshing."""
