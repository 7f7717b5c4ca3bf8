"""The process of one measurement: calls MODULE FUNCTION ARGUMENTS, and prints the result."""

import importlib
import json
import sys

from mpi4py import MPI

if __name__ == "__main__":
    module, name, arguments = sys.argv[1:]
    result = getattr(importlib.import_module(f"benchmarks.{module}"), name)(*json.loads(arguments))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"result": result}))
