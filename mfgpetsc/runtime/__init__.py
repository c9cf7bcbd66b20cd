"""MPI and PETSc: starting them, their option database, and keeping the ranks in step."""
