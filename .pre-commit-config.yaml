# The checks of `make lint`, with the tools of the project's own environment. Activate it before a commit.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: layers
        name: imports follow the layers
        entry: lint-imports
        language: system
        files: ^epicontrol/
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^epicontrol/
        pass_filenames: false
        stages: [pre-push]
