# Runs the tools of .venv, so that their versions are those of `make check`.
repos:
  - repo: local
    hooks:
      - id: format
        name: ruff's and Biome's fixes and formatting
        entry: make --silent format
        language: system
        types_or: [python, ts, tsx, css]
        pass_filenames: false
      - id: check
        name: linters and type checkers
        entry: make --silent check
        language: system
        types_or: [python, toml, ts, tsx, css]
        pass_filenames: false
      - id: schema
        name: schema.graphql is fresh
        entry: make --silent schema
        language: system
        files: ^(models|resolvers|schema|services)/
        pass_filenames: false
