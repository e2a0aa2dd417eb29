"""Upscaling on the voxels of a scan."""
