"""Solutions, their errors, files and pictures."""
