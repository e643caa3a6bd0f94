site_name: bernbench
site_description: Judges convex solvers against the true optimum, and finds the best bounded polynomial
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: /site/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [site.css]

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
            merge_init_into_class: true
            extensions: [docs/site/defaults.py]
            members_order: source
            inherited_members: false
            docstring_section_style: list
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - audit.md
      - choose-a-solver.md
      - writing-a-backend.md
      - standard-sets.md
      - ci.md
      - calibration.md
      - Add conditions: conditions.md
      - fields.md
      - limiter.md
  - Findings:
      - findings.md
      - timings.md
  - Reference:
      - glossary.md
      - formulations.md
      - targets.md
      - fitting.md
      - pieces.md
      - sos.md
      - solvers.md
      - studies.md
      - reports.md
      - metrics.md
      - backends.md
      - programs.md
      - Certified optima: optima.md
      - reference.md
      - commands.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
