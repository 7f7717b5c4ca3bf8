"""Linear solvers, ours and PETSc's."""
