site_name: multistage
site_description: Regression for an outcome that is seen only through noisy decisions or tests
theme:
  name: readthedocs
extra_css: [site.css]
use_directory_urls: false

hooks: [tests/site_hooks.py]
watch: [README.md, tutorials]

nav:
  - Start: index.md
  - Course: # the hook adds the lessons
      - About the course: course/index.md
  - Fitting:
      - Glossary: glossary.md
      - Formulas and stages: formulas.md
      - Scores, choices and measurements: families.md
      - More classes: classes.md
      - Data: data.md
      - Ratings in long form: ratings.md
      - Judges and raters: judges.md
      - Imputed data: imputation.md
      - Priors and Bayes: bayes.md
  - Reading a fit:
      - Reading a summary: summary.md
      - How often does each stage err?: rates.md
      - What drives the outcome?: effects.md
      - Is a term needed? Does it fit?: inference.md
      - How sure is an estimate?: intervals.md
      - The bootstrap: bootstrap.md
  - Trusting a result:
      - Warnings: warnings.md
      - Checks and robustness: checks.md
      - Verified labels: labels.md
      - Assumptions: assumptions.md
      - Simulation studies: studies.md
  - Publishing:
      - Tables: tables.md
      - Plots: plots.md
      - Reporting and saving: reporting.md
  - Reference:
      - Mathematics: mathematics.md
      - From COMBO, poLCA or StepMix: migrating.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
      - API: api.md
      - Changelog: changelog.md

not_in_nav: |
  course/answers/
  paper_study.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - admonition
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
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
