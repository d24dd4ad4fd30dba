"""How `make docs` builds the site. Its source is the project's root, so that links are the same as in a clone."""

import shutil
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from scripts.reference_pages import GENERATED  # noqa: E402
from varsfusi import __version__  # noqa: E402

CONTENTS = {
    "For a lab: images and maps": [
        *("docs/tutorial", "docs/app", "docs/formats", "docs/check", "docs/reconstruction", "docs/batch"),
        *(
            "docs/live",
            "docs/model_card",
            "docs/motion",
            "docs/analysis",
            "docs/contrasts",
            "docs/statistics",
        ),
        *("docs/connectivity", "docs/networks", "docs/decoding", "docs/bmi", "docs/figures", "docs/python"),
    ],
    "For a researcher: train and compare": [
        *("docs/vars_fusi", "docs/training", "docs/scores", "docs/conditioning", "docs/realtime"),
        *("docs/benchmark", "docs/extending", "docs/gpu", "docs/data"),
    ],
    "Reference": [
        "docs/results",
        "docs/upgrading",
        "docs/reference",
        "docs/commands",
        "docs/api",
        "docs/config",
    ],
    "For a contributor": ["CONTRIBUTING", "docs/architecture"],
}
"""The side bar. A page that is missing here fails the build."""

project, release = "varsfusi", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "data_cards/*.md"]
myst_heading_anchors = 4
smartquotes = False  # they would turn the two hyphens of a flag into a dash
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
html_theme = "furo"
html_title = f"varsfusi {release}"
html_show_copyright = html_copy_source = False


def _toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "", "```{toctree}", *options, "", *(f"/{page}" for page in pages), "```", ""])


def _complete(app: Any, page: str, source: list[str]) -> None:
    """Add what only the site has: its contents, and the generated reference."""
    if page == root_doc:
        source[0] += "".join(_toctree(pages, caption) for caption, pages in CONTENTS.items())
    elif page == "docs/data":
        source[0] += _toctree([f"data_cards/{card.stem}" for card in sorted(ROOT.glob("data_cards/*.md"))])
    elif page in GENERATED:
        source[0] += f"\n{GENERATED[page]()}\n"


def _is_scikit_learns(app: Any, kind: str, name: str, member: Any, *further: Any) -> bool | None:
    """It adds methods to our estimators, whose text links to its own manual."""
    return getattr(member, "__module__", None) == "sklearn.utils._metadata_requests" or None


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _is_scikit_learns)
    app.connect("build-finished", _add_index)
