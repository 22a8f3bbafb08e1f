# The quick checks of .ci/run, with the tools that `scripts/environment test,lint` puts into .venv.
# The hooks are local, so that their versions are the project's own.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: lint-imports
        name: the layers of imports
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^(toor_tf/.*\.py|pyproject\.toml)$
        pass_filenames: false
