"""Sphinx settings."""

import doctest

from sphinx.util.docutils import SphinxDirective

from statsmodels_ccv import __version__
from statsmodels_ccv._adapters.covariance_help import COVARIANCE_HELP

project = "statsmodels_ccv"
release = __version__
copyright = "2026, the statsmodels_ccv developers"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
]
doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
exclude_patterns = ["_build"]
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px", "body_max_width": "none"}

# A figure is drawn at build time, from the doctest that stands above it on the page.
plot_include_source = True
plot_formats = [("png", 100)]
plot_html_show_formats = False
plot_html_show_source_link = False
plot_rcparams = {"savefig.bbox": "tight"}
plot_apply_rcparams = True


class CovarianceTypes(SphinxDirective):
    """The list of types and options that ``help`` shows."""

    def run(self):
        return self.parse_text_to_nodes(COVARIANCE_HELP)


def link_to_covariance_types(app, what, name, obj, options, lines):
    """Put a link in place of that list in a docstring, so that the page has it only once."""
    link = ":ref:`covariance-types` lists the types and their options."
    lines[:] = "\n".join(lines).replace(COVARIANCE_HELP, link).split("\n")


def setup(app):
    app.add_directive("covariance-types", CovarianceTypes)
    app.connect("autodoc-process-docstring", link_to_covariance_types, priority=100)
