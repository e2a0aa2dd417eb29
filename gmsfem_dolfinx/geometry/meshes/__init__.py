"""Meshes from files and from gmsh models."""
