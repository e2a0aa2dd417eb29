"""Meshes from segmented images."""
