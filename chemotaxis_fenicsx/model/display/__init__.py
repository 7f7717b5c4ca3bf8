"""Shows the equations of a model as text, LaTeX or MathML."""
