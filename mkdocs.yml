site_name: dsg-pyomo
site_dir: build/site
strict: true
theme: { name: readthedocs, highlightjs: false }
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }

nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - questions.md
  - Gallery:
      - gallery/index.md
      - gallery/logger.md
      - gallery/sorption.md
      - gallery/stream.md
      - gallery/infiltration.md
      - gallery/traffic.md
      - gallery/smooth-law.md
      - gallery/well.md
      - gallery/posterior.md
      - gallery/pyomo-model.md
      - gallery/flowsheet.md
      - gallery/parmest.md
      - gallery/paper.md
  - Use:
      - problem-files.md
      - tables.md
      - uncertainty.md
      - predictions.md
      - pyomo.md
      - design.md
      - solvers.md
  - Reference:
      - interface.md
      - api.md
      - limits.md
  - Background:
      - method.md
      - verification.md
      - performance.md
      - architecture.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
