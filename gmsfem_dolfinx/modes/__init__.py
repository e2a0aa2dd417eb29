"""The offline stage: snapshots, eigenproblems and the two spaces, once for each kind."""
