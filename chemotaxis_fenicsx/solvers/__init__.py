"""Fixed-point iteration, SNES and linear solves. They know no chemotaxis."""
