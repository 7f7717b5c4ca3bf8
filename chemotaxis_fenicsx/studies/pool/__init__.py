"""Runs many cases or trials at once, on processes of this machine or on the ranks of MPI."""
