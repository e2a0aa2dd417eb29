"""The blocks of a scan, glued from the matrices of single voxels with no mesh of the whole."""
