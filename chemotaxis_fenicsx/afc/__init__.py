"""Algebraic flux correction on the CSR structure of a PETSc matrix. It knows no model.

The loops run over edges. Edge e joins the nodes (i, j) = edges[e], and a quantity with a
direction has two columns: tau[e] = (tau_ij, tau_ji). Each flux is computed once, added to i
and taken from j, so the loops conserve mass by construction.
"""
