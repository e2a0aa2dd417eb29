"""Saved bases. docs/reuse.md has the format."""
