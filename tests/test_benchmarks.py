"""The benchmarks take too long to run here, but they must follow the package's names."""

import ast
import importlib
from pathlib import Path


def test_all_that_the_benchmarks_import_from_the_package_exists():
    scripts = sorted((Path(__file__).parents[1] / "benchmarks").glob("*.py"))
    imports = [
        (script.name, node.module, alias.name)
        for script in scripts
        for node in ast.walk(ast.parse(script.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("toor_tf")
        for alias in node.names
    ]
    assert len(imports) > len(scripts)
    for script, module, name in imports:
        if not hasattr(importlib.import_module(module), name):
            assert importlib.util.find_spec(f"{module}.{name}"), f"{script} imports {name} from {module}"
