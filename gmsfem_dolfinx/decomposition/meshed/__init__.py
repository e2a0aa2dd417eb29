"""The blocks of an ordinary mesh, each of which is a kind of its own."""
