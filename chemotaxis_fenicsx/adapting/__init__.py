"""A mesh that follows the solution: where it should change, and what moves with it."""
