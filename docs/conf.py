"""The manual as a web site: `make docs`. Neither the build nor the pages use the network."""

from importlib import metadata

from docutils import nodes
from numpydoc.xref import DEFAULT_LINKS

project = "frbsim"
author = "The frbsim developers"
release = metadata.version("frbsim")

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinxcontrib.katex"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4  # GitHub's anchors, so that page.md#section works in both places
smartquotes = False  # it would turn the -- of an option into a dash
highlight_language = "none"  # for blocks that name no language

# KaTeX's script comes with the extension, but its style sheet and fonts would be downloaded.
# MathML needs neither, because the browser sets it. The macros keep thin spaces, and those
# around ln, which Chromium would otherwise drop.
katex_options = r"""
output: "mathml",
macros: {"\\,": "\\mkern{3.1mu}", "\\ln": "\\,\\mathrm{ln}\\,"}
"""
katex_css_path = "manual.css"

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"  # link only the types below
numpydoc_xref_aliases = {
    name.rpartition(".")[2]: name
    for name in (
        "frbsim.Channels",
        "frbsim.Imperfections",
        "frbsim.InputError",
        "frbsim.Simulation",
        "frbsim.Survey",
        "reconstruct.DynamicSpectrum",
        "reconstruct.Forecast",
        "reconstruct.Reconstruction",
        "reconstruct.analyses.rates.Rates",
        "reconstruct.spectra.measuring.SpectraResult",
        "validation.Campaign",
        "validation.reports.notebook.Report",
    )
}
# numpydoc would link built-in types to other manuals, whose indices would have to be downloaded.
numpydoc_xref_aliases |= {word: word for word in DEFAULT_LINKS}
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"frbsim {release}"
html_static_path = ["_static"]
html_show_copyright = False


def find_readme_images(app, path, parent, content):
    """The README is shown from docs/, and MyST does not adjust the path in an HTML image."""
    content[0] = content[0].replace('src="docs/', 'src="')


def offer_the_studys_report(app, name, content):
    """It is no page of the site, so a link to it downloads the file."""
    content[0] = content[0].replace("](../study/", "](path:../study/")


def spell_out_less_than(app, doctree):
    """The KaTeX extension does not escape a displayed equation, so i<j would open an HTML tag."""
    for equation in doctree.findall(nodes.math_block):
        equation[:] = [nodes.Text(equation.astext().replace("<", r"\lt "))]


def setup(app):
    app.connect("doctree-read", spell_out_less_than)
    app.connect("source-read", offer_the_studys_report)
    app.connect("include-read", find_readme_images)
