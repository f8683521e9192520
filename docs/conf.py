"""The Sphinx site. `scripts/docs` builds it, beside Psi4 and without the network."""

import functools
import inspect
import re

from pygments.lexers import PythonLexer

from pylambdaci import __version__

project = "lambdaci"
author = "The lambdaci developers"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4  # the same anchors as GitHub's, so that one link serves both
default_role = "code"
highlight_language = "none"

autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # they name private aliases; the docstrings give the types in words
autodoc_mock_imports = ["pyscf", "qiskit_addon_sqd"]  # these are not installed beside Psi4
napoleon_custom_sections = [("Attributes", "params_style")]  # allows "a, b: ..." on one line
napoleon_use_rtype = False

html_theme = "furo"
html_show_copyright = False


def escape_markup(app, what, name, value, options, lines):
    """Docstrings are plain text: |Ms| is no substitution, and lambda_ is no link."""
    for number, line in enumerate(lines):
        lines[number] = re.sub(
            r"(`[^`]*`)|\||(?<=[A-Za-z])_\b", lambda found: found[1] or "\\" + found[0], line
        )


def skip_fields(app, what, name, value, skip, options):
    """The docstring of a class lists its fields, so only methods and properties get an entry."""
    is_property = isinstance(value, (property, functools.cached_property))
    return None if callable(value) or is_property else True


def own_signature(app, what, name, value, options, signature, returned):
    """A class that derives from one of PySCF's would show the signature of the stand-in."""
    if what == "class" and signature == "(*args, **kwargs)":
        _, *parameters = inspect.signature(value.__init__).parameters.values()
        return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])), None
    return None


def setup(app):
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("autodoc-process-signature", own_signature)
    app.add_lexer("psi4", PythonLexer)
    app.connect("autodoc-process-docstring", escape_markup, priority=600)  # after Napoleon
