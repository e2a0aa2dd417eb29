"""Problems: their UFL forms, boundary conditions and loads."""
