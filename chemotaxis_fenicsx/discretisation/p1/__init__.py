"""Linear elements with lumped coefficients: the schemes `afc`, `low` and `galerkin`."""
