"""``python -m gmsfem_dolfinx`` is the ``gmsfem`` command."""

from gmsfem_dolfinx.command.main import main

raise SystemExit(main())
