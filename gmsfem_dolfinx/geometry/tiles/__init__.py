"""Arrays of repeated tiles, held as one mesh of each distinct tile and a table of places."""
