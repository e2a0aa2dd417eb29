"""A problem on a tiled domain: conditions and loads for all tiles, from forms on the atlas."""
