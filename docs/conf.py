"""The documentation site, which `make docs` builds with Sphinx from the repository's own Markdown.

The README is the front page, and its section "Documentation" gives the order of the sidebar.
"""

import re
import shutil

from erm_gpu import __version__

project = "erm_gpu"
release = __version__
copyright = "The erm_gpu developers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "runs", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Quoted words are strings to type, and --flags must keep their two hyphens.
smartquotes = False
highlight_language = "none"
default_role = "literal"

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"erm_gpu {release}"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def add_sidebar(app, name, source):
    """One group of pages for each subheading of the README's list. Pages that it lacks come last."""
    if name != root_doc:
        return
    groups = {}
    for part in source[0].partition("\n## Documentation\n")[2].split("\n### ")[1:]:
        groups[part.partition("\n")[0]] = re.findall(r"^\| \[.*?\]\(([\w/-]+)\.\w+\)", part, re.MULTILINE)
    listed = {root_doc, *(page for pages in groups.values() for page in pages)}
    groups["More"] = sorted(x for x in app.env.found_docs - listed if not x.startswith("docs/reference/"))
    for caption, pages in groups.items():
        if pages:
            source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])


def escape_formulas(app, what, name, item, options, lines):
    """Docstrings write |01>, a * b and h_ as plain text, which reStructuredText would read as markup."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example and not re.match(r"\s*\*{1,2}\w+:", line):
            parts = re.split(r"(`[^`]+`)", line)
            parts[::2] = [re.sub(r"[|*\\]|_(?![^\W_])", r"\\\g<0>", text) for text in parts[::2]]
            parts[2::2] = [re.sub(r"^(?=[\w(])", r"\\ ", text) for text in parts[2::2]]
            lines[number] = "".join(parts)


def add_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_sidebar)
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)
    app.connect("build-finished", add_front_page)
