import ast
from pathlib import Path

import fdrsafe

ROOT = Path(fdrsafe.__file__).parent


def imports():
    """Each import in the source: the importing file's package, and the absolute name of what it imports from."""
    for path in ROOT.rglob("*.py"):
        package = path.relative_to(ROOT.parent).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                start = package[: len(package) - node.level + 1] if node.level else ()
                yield package, (*start, *(node.module or "").split("."))
            elif isinstance(node, ast.Import):
                yield from ((package, tuple(alias.name.split("."))) for alias in node.names)


def test_packages_import_each_other_through_their_init():
    private = [(package, name) for package, name in imports() if name[0] == "fdrsafe" and name[-1].startswith("_")]
    assert private
    assert [(package, name) for package, name in private if package[: len(name) - 1] != name[:-1]] == []


def test_only_the_engine_imports_dask():
    users = {package for package, name in imports() if name[0] in ("dask", "distributed", "loky")}
    assert users == {("fdrsafe", "engine")}
