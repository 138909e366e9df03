site_name: epicontrol
site_description: A control-systems design toolkit for epidemics
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: "*.py"
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warnings: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - study.md
  - Tutorials:
      - tutorials/design-an-intervention.md
      - tutorials/script-a-report.md
      - tutorials/check-a-proof.md
      - methods.md
  - Models: [model-file.md, sbml.md, latex.md, simulation.md, structured-models.md, fractional.md]
  - Analysis and proof: [analysis.md, thresholds.md, proofs.md, global-stability.md, claims.md, theorems.md, theorems-comparison.md, theorems-terms.md, theorems-permanence.md, theorems-bendixson.md, theorems-claims.md]
  - Control: [linear-design.md, feedback.md, optimal-control.md, mpc.md]
  - Data and results: [data.md, fitting.md, sweeps.md, reports.md]
  - Studies:
      - studies/index.md
      - studies/vesta.md
      - studies/amazonas.md
      - studies/seir.md
      - studies/classic.md
      - studies/brazil.md
      - studies/errata.md
      - studies/mask_policy.md
      - studies/vaccination_campaign.md
      - studies/age_vaccination.md
      - studies/thresholds.md
  - Reference: [commands.md, api.md, limits.md, performance.md, architecture.md]
