import doctest
import importlib

import pytest

from fdrsafe import quickstart


def test_the_quick_start(capsys):
    quickstart.main()
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 11
    assert "CD79A" in next(line for line in lines if line.startswith("CD19+ B"))


@pytest.mark.parametrize("module", ["_estimate", "models._model", "models._grids"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"fdrsafe.{module}"))
    assert attempted > failed == 0
