"""Options: where they come from, what they mean and how they reach PETSc."""
