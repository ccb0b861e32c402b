"""How Sphinx builds the manual. `python3 tasks.py docs` runs it."""

import patchsim

project = "patchsim"
release = patchsim.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"  # docstrings write `names` as Markdown does
myst_heading_anchors = 4
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_member_order = "bysource"

html_theme = "furo"
html_title = f"patchsim {release}"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
