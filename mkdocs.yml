# `make docs` builds this into site/, which needs no network and opens from the disk.
site_name: worstcase
site_description: Find the dependence between inputs that makes a quantile or failure probability worst.
use_directory_urls: false
exclude_docs: /hooks/

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Your study:
      - study-file.md
      - margins.md
      - models.md
      - models.md
      - knowledge.md
      - reference-copula.md
      - expensive-models.md
  - The answers:
      - report.md
      - report.md
      - ladder.md
      - stress.md
      - bounds.md
      - rare-events.md
  - Python:
      - Rules, formats and limits: api.md
      - worstcase: python/worstcase.md
      - laws: python/laws.md
      - knowledge: python/knowledge.md
      - copulas: python/copulas.md
      - plots: python/plots.md
      - counts: python/counts.md
  - Inside:
      - method.md
      - benchmarks.md
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/waves
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks:
  - docs/hooks/root_pages.py
  - docs/hooks/python_reference.py
  - docs/hooks/gallery.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks/docstrings.py]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
            docstring_section_style: list
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
