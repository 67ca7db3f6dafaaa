"""The manual's site: `sphinx-build -W docs build/site`.

The pages are plain Markdown, which a repository's host can show too. So what only Sphinx
understands is added to them here, as they are read.
"""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from numpy import float64
from numpy.typing import ArrayLike, NDArray
from sphinx.util.typing import stringify_annotation

project = html_title = "Ellida"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

default_role = "code"  # Docstrings mark code with single backticks.
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False


def navigation(page):
    """The sidebar follows the front page: a group for each heading, with the pages in its list."""
    for heading, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", page, re.MULTILINE):
        entries = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
        listed = "".join(f"{title} <{name}>\n" for title, name in entries)
        page += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{listed}```\n"
    return page


def reference(page):
    """A heading that names a module is followed by that module's public names."""
    members = ".. automodule:: \\1\n   :members:\n   :imported-members:\n   :show-inheritance:"
    return re.sub(r"(?m)^## (da_\S+)$", f"\\g<0>\n\n```{{eval-rst}}\n{members}\n```", page)


def gallery(page):
    """A link to a script, on a line of its own, is followed by the script."""
    return re.sub(r"(?m)^\[.*\]\((.*\.py)\)$", "\\g<0>\n\n```{literalinclude} \\1\n```", page)


def expand(app, name, source):
    if addition := {"index": navigation, "api": reference, "gallery": gallery}.get(name):
        source[0] = addition(source[0])


def shorten(app, kind, name, thing, options, *signature):
    """Give arrays the names that the source gives them, and hide attrs' mark for a factory."""

    def short(text):
        for alias, hint in {"ArrayLike": ArrayLike, "Array": NDArray[float64]}.items():
            text = text.replace(stringify_annotation(hint, "smart"), alias)
        return text.replace("NOTHING", "...")

    return tuple(part and short(part) for part in signature)


def once(app, kind, name, thing, skip, options):
    """An application's setting of a method is that method's class, which its own plugin lists."""
    home, listing = (
        getattr(thing, "__module__", None) or "",
        app.env.temp_data.get("autodoc:module"),
    )
    is_borrowed = home.startswith("da_plugins.inverse") and listing == "da_plugins.elliptic"
    return True if kind == "module" and is_borrowed else None


def typeset(writer, node):
    """Write a formula as MathML, which browsers draw with no script and no download."""
    block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), as_block=block)
    writer.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def setup(app):
    app.connect("autodoc-skip-member", once)
    app.connect("source-read", expand)
    app.connect("autodoc-process-signature", shorten)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
