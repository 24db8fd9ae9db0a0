"""Sphinx's settings. The build needs no network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import sagakit

project = "sagakit"
author = copyright = "The sagakit developers"
release = version = sagakit.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]

# A reference to a name of ours must resolve.
nitpicky = True
nitpick_ignore_regex = [("py:.*", r"(?!sagakit\.[A-Za-z]).*")]

smartquotes = False  # it would curl the quotes of values such as "auto"
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"quickstart\.py",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"sagakit {release}"
html_static_path = ["_static"]
html_css_files = ["sagakit.css"]
html_math_renderer = "mathml"
html_show_sourcelink = False
# One list of all pages at the side suits a short manual better than sections along the top.
html_sidebars = {"**": ["pages"]}
html_theme_options = {
    "navbar_center": [],
    "secondary_sidebar_items": {"**": ["page-toc"], "speed": []},  # its tables need the width
}

SCIKIT_LEARN = "https://scikit-learn.org/stable"


def link_to_scikit_learn(app, env, node, text):
    """Resolve references to scikit-learn, in inherited docstrings too, without its inventory."""
    kind, target = node["reftype"], node["reftarget"]
    if kind == "term":
        page = f"glossary.html#term-{target.replace(' ', '-')}"
    elif kind == "ref" and target == "metadata_routing":
        page = "metadata_routing.html"
    elif kind == "ref" and target in ("accuracy_score", "r2_score"):
        page = f"modules/model_evaluation.html#{target.replace('_', '-')}"
    elif kind in ("class", "func") and target.startswith("sklearn."):
        page = f"modules/generated/{target}.html"
    else:
        return None
    return nodes.reference("", "", text, internal=False, refuri=f"{SCIKIT_LEARN}/{page}")


def write_mathml(translator, node):
    """Browsers draw MathML themselves; MathJax would have to be fetched by each reader."""
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("missing-reference", link_to_scikit_learn)
