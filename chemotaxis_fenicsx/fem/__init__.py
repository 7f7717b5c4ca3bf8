"""From a DOLFINx mesh and UFL to plain arrays: cell matrices, the node graph, nodal data."""
