"""What every form of a model inherits, to show its equations."""

from typing import Any


class ShowsEquations:
    """`print` gives the equations as text, and a notebook typesets them."""

    def general(self) -> Any:
        raise NotImplementedError

    def __str__(self) -> str:
        # Imported only now, which spares them to every run.
        from .statements import statements
        from .text import as_text

        return as_text(statements(self.general().fields))

    def _repr_latex_(self) -> str:
        from .latex import as_latex
        from .statements import statements

        return as_latex(statements(self.general().fields))
