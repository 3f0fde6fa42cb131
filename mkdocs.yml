site_name: multistage
site_description: Regression for a binary outcome that is seen only through noisy decisions or tests
theme:
  name: readthedocs
use_directory_urls: false

nav:
  - Start: index.md
  - Fitting:
      - Formulas and stages: formulas.md
      - Scores, choices and measurements: families.md
      - More classes: classes.md
      - Data: data.md
      - Ratings in long form: ratings.md
      - Imputed data: imputation.md
      - Verified labels: labels.md
      - Reading a summary: summary.md
      - Inference: inference.md
      - Intervals: intervals.md
      - The bootstrap: bootstrap.md
      - Tables: tables.md
      - Plots: plots.md
      - Priors and Bayes: bayes.md
      - Simulation studies: studies.md
  - Trusting a result:
      - Warnings: warnings.md
      - Checks and robustness: checks.md
      - Assumptions: assumptions.md
      - Mathematics: mathematics.md
  - Reference:
      - From COMBO, poLCA or StepMix: migrating.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
      - API: api.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - admonition
  - toc:
      permalink: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
