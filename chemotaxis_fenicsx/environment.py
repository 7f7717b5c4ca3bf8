"""Checks the FEniCSx installation before anything else imports it."""

import functools
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController

_ADVICE = (
    'On Linux x86_64, run `pip install ".[dolfinx]"` in the source folder. Elsewhere, run '
    '`conda install -c conda-forge fenics-dolfinx=0.11 "petsc=*=real*"`.'
)


def require_dolfinx() -> None:
    """Import MPI, then DOLFINx and PETSc, and say what to do if they do not suit."""
    try:
        from mpi4py import MPI  # noqa: F401, I001  (MPI must start before DOLFINx and PETSc)
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"chemotaxis_fenicsx needs DOLFINx 0.11 with petsc4py ({error}). {_ADVICE}"
        ) from error
    import numpy as np

    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ImportError(
            f"chemotaxis_fenicsx needs DOLFINx 0.11, not {dolfinx.__version__}. {_ADVICE}"
        )
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(
            f"chemotaxis_fenicsx needs a real, double-precision PETSc, not {scalar}. {_ADVICE}"
        )


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS on one thread for a block, so that its threads do not compete with ranks."""
    return _thread_pools().limit(limits=1, user_api="blas")
