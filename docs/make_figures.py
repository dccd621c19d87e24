"""Redraw the figures of the manual, by running its examples: python docs/make_figures.py"""

import contextlib
import doctest
import sys
from pathlib import Path

import matplotlib

FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def run_page(page):
    """Run a Markdown page's examples, which save figures in the current folder."""
    text = page.read_text(encoding="utf-8").replace("\n```", "\n\n```")
    examples = doctest.DocTestParser().get_doctest(
        text, {"__name__": "page"}, page.name, str(page), 0
    )
    return doctest.DocTestRunner(optionflags=FLAGS).run(examples)


if __name__ == "__main__":
    matplotlib.use("Agg")
    docs = Path(__file__).resolve().parent
    with contextlib.chdir(docs / "figures"):
        sys.exit(any([run_page(page).failed for page in sorted(docs.glob("*.md"))]))  # noqa: C419
