"""Domains: generated around holes, read from mesh files, or cut from images."""
