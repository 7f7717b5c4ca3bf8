"""Runs the Gaussian case of the paper, or any other: `mpirun -n 8 python demos/run.py --help`."""

import sys

from chemotaxis_fenicsx.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", "--case", "gaussian", *sys.argv[1:]]))
