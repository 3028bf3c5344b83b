"""The manual as a site. Its source is the repository itself, so that the same links work in both."""

import json
from pathlib import Path

from docutils import nodes
from docutils.parsers.rst import Directive
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util.osutil import relative_uri

import spmlm_pymc

project, release = "spmlm-pymc", spmlm_pymc.__version__
root_doc = "docs/site/index"
include_patterns = ["README.md", "data/README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = ["docs/site/templates"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks are stored with their outputs, and the tests run them.

default_role = "code"
autodoc_typehints = "none"
napoleon_use_rtype = False
autosummary_filename_map = {
    f"spmlm_pymc.{name}": f"spmlm_pymc.{name}-class" for name in ("Fit", "SAR")
}  # apart from fit and sar
templates_path = [str(Path(__file__).with_name("templates"))]

html_theme, html_title = "furo", project
html_static_path, html_css_files = ["static"], ["manual.css"]
html_additional_pages = {"index": "redirect.html"}
html_show_copyright = html_copy_source = html_show_sphinx = False
html_math_renderer = "mathml"  # Browsers typeset it themselves, where MathJax would need the network.


def mathml(translator, node):
    translator.body.append(
        tex2mathml(node.astext().replace(r"\log ", r"\log \, "), as_block=isinstance(node, nodes.math_block))
    )
    raise nodes.SkipNode


class Gallery(Directive):
    """A card for each notebook, with its title and its first figure."""

    def run(self):
        environment, cards = self.state.document.settings.env, []
        for path in sorted(Path(environment.srcdir, "notebooks").glob("*.ipynb")):
            environment.note_dependency(path)
            cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
            outputs = (output.get("data", {}) for cell in cells for output in cell.get("outputs", []))
            figure = next(one["image/png"] for one in outputs if "image/png" in one)
            link = relative_uri(environment.docname, f"notebooks/{path.stem}.html")
            title = cells[0]["source"][0].strip("# \n")
            cards.append(f'<a href="{link}"><img alt="" src="data:image/png;base64,{figure}">{title}</a>')
        return [nodes.raw(text=f'<div class="gallery">{"".join(cards)}</div>', format="html")]


def setup(app):
    app.add_html_math_renderer("mathml", (mathml, None), (mathml, None))
    app.add_directive("gallery", Gallery)
