"""Linear algebra: the Jacobian as PETSc matrices, and the preconditioners for it."""
