"""Sphinx settings."""

import doctest

from statsmodels_ccv import __version__

project = "statsmodels_ccv"
release = __version__
copyright = "2026, the statsmodels_ccv developers"

extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
exclude_patterns = ["_build"]
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px", "body_max_width": "none"}
