"""From a problem, meshed or tiled, to blocks and their loads; and back to fields."""
