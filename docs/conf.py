"""Makes the site from pages that GitHub can show too. What only Sphinx reads is added here."""

import inspect
import re
from pathlib import Path
from types import ModuleType

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import CLexer, TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import chemotaxis_fenicsx as cf

ROOT = Path(__file__).parents[1]
DEFAULTS = {"<factory>": "{}", r"<mpi4py\.MPI\.Intracomm [^>]*>": "MPI.COMM_WORLD"}

project = html_title = "chemotaxis-fenicsx"
release = cf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the -- of a flag into a dash.

highlight_language = "none"  # The blocks in docstrings are equations.
add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # A page opened from disk may not fetch the excerpts.


def navigation(index: str) -> str:
    """A part of the sidebar for each section of the index, with the pages that its table lists."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^\| \[.*?\]\(([\w-]+)\.md\)", section, re.M))
        caption = section.splitlines()[0]
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n")
    return "\n".join(trees)


def entry(module: ModuleType, name: str) -> tuple[str, str]:
    """The heading under which a public name goes, and its autodoc directive."""
    value, path = getattr(module, name), f"{module.__name__}.{name}"
    if inspect.ismodule(value):
        members = "\n".join(entry(value, member)[1] for member in value.__all__)
        return name.capitalize(), f".. automodule:: {path}\n\n{members}"
    if not inspect.isclass(value):
        return "Functions", f".. autofunction:: {path}\n"
    if issubclass(value, Exception):
        return "Errors and warnings", f".. autoexception:: {path}\n"
    if value.__module__.startswith(f"{cf.__name__}.model."):
        return "Models", f".. autoclass:: {path}\n"  # Their methods serve the solver alone.
    return "Simulations and observers", f".. autoclass:: {path}\n   :members:\n"


def reference() -> str:
    sections: dict[str, list[str]] = {"Models": [], "Presets": [], "Simulations and observers": []}
    for heading, directive in (entry(cf, name) for name in cf.__all__):
        sections.setdefault(heading, []).append(directive)
    sections["Errors and warnings"] = sections.pop("Errors and warnings")
    return "\n".join(
        f"## {heading}\n\n```{{eval-rst}}\n{'\n'.join(directives)}```\n"
        for heading, directives in sections.items()
    )


def unless_folder(link: re.Match[str]) -> str:
    """MyST copies a linked file into the site. It cannot copy a folder, so that is only named."""
    return link[1] if (ROOT / link[2]).is_dir() else link[0]


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += "\n" + navigation(source[0])
    elif page == "reference":
        source[0] += "\n" + reference()
    elif page == "contributing":
        text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
        source[0] = re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")
    source[0] = re.sub(r"\[([^][]+)\]\(\.\./([^)]+)\)", unless_folder, source[0])


def as_rst(app: Sphinx, kind: str, name: str, value: object, _: object, lines: list[str]) -> None:
    """Docstrings have code in single backticks, and equations in indented paragraphs."""

    def mark_up(found: re.Match[str]) -> str:
        code, page = found.groups()
        if page:
            return f":doc:`{page}`"
        if not code:
            return "\\" + found[0]
        is_class = code in cf.__all__ and inspect.isclass(getattr(cf, code))
        # The escaped space lets a letter follow, as in the plural of a name.
        return (f":py:obj:`~{cf.__name__}.{code}`" if is_class else f"``{code}``") + "\\ "

    paragraphs = [
        f"::\n\n{paragraph}"
        if paragraph.startswith("    ")
        else re.sub(r"`([^`]+)`|docs/([\w-]+)\.md|[|*]", mark_up, paragraph)
        for paragraph in "\n".join(lines).split("\n\n")
    ]
    lines[:] = "\n\n".join(paragraphs).split("\n")


def plain_defaults(
    app: Sphinx, kind: str, name: str, value: object, _: object, signature: str | None, returns: str
) -> tuple[str | None, str]:
    """Defaults as a caller would write them, where autodoc has only their `repr`."""
    for shown, written in DEFAULTS.items():
        signature = signature and re.sub(shown, written, signature)
    return signature, returns


def inline_formula(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_formula(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline_formula, None), (displayed_formula, None))
    app.add_lexer("csv", TextLexer)
    app.add_lexer("geo", CLexer)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", as_rst)
    app.connect("autodoc-process-signature", plain_defaults)
