"""A package of the core takes from another only what that one's `__init__` exports.

The order of the layers is held by `lint-imports`, whose contracts cannot say this.
"""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pylambdaci

CORE = Path(pylambdaci.__file__).parent


def imports(path):
    """Yield the absolute module and the name of everything that a file imports."""
    package = ".".join(path.relative_to(CORE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names)


def names_in(path):
    """What an `__init__` imports or defines."""
    body = ast.parse(path.read_text(encoding="utf-8")).body
    defined = [node.name for node in body if isinstance(node, (ast.FunctionDef, ast.ClassDef))]
    return defined + [name for _, name in imports(path)]


def test_packages_import_only_what_the_others_export():
    exported = {
        (f"pylambdaci.{path.parent.name}", name)
        for path in CORE.glob("*/__init__.py")
        for name in names_in(path)
    }
    packages = {module.split(".")[1] for module, _ in exported}
    crossings = [
        (str(path.relative_to(CORE)), module, name)
        for path in CORE.rglob("*.py")
        for module, name in imports(path)
        if module.startswith("pylambdaci.")
        and module.split(".")[1] in packages - {path.relative_to(CORE).parts[0]}
    ]
    assert crossings
    assert [crossing for crossing in crossings if crossing[1:] not in exported] == []
