import doctest
import importlib
import pkgutil
import runpy

import matplotlib.pyplot as plt
import pytest

import gsvdlib
from tests.support.reference import ROOT

TOOL = runpy.run_path(str(ROOT / "docs" / "make_figures.py"))
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if ">>>" in p.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = TOOL["run_page"](page)
    plt.close("all")
    assert result.failed == 0 < result.attempted


def test_the_examples_of_the_docstrings():
    runner = doctest.DocTestRunner(optionflags=TOOL["FLAGS"])
    for found in pkgutil.walk_packages(gsvdlib.__path__, "gsvdlib."):
        for examples in doctest.DocTestFinder().find(importlib.import_module(found.name), globs={}):
            runner.run(examples)
    assert runner.failures == 0
    assert runner.tries > 150
