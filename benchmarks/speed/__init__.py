"""Speed and memory beside plain DOLFINx solves. ``python -m benchmarks.speed`` runs it all."""
