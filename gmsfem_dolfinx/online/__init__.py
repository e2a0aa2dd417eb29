"""The coarse system, and the loop that enriches it."""
