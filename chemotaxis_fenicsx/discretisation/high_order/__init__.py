"""`positive_galerkin`: a Galerkin step of any degree, and a correction that keeps its sign."""
