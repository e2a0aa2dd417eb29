"""The blocks of a tiled domain, of which there are few kinds."""
