"""The case file and the ``gmsfem`` command."""
