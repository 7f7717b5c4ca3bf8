"""One time step: its equations, their solvers, and the choice of its size."""
