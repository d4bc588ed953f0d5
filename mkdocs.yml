site_name: tvp_models
site_description: Bayesian time series with time-varying parameters
strict: true
use_directory_urls: false # so that the built pages work from a folder
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
hooks: [docs/hooks.py, docs/api_pages.py, docs/tutorials.py]
watch: [tvp_models]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false # the site loads nothing from the network
  features: [navigation.tabs, navigation.sections, navigation.footer, navigation.top, toc.follow, content.code.copy]
extra_css: [api/style.css]
markdown_extensions: [attr_list, md_in_html, tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - autorefs
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/signatures.py]
            docstring_options: {returns_multiple_items: false}
            docstring_section_style: list
            members: false # docs/api_pages.py chooses them
            separate_signature: true
            line_length: 80
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
nav:
  - Start: [index.md, models.md, glossary.md]
  - Tutorials:
      - tutorials/first_forecast.md
      - tutorials/changing_relation.md
      - tutorials/intervention.md
      - tutorials/many_series.md
      - tutorials/signals.md
      - tutorials/own_model.md
  - Guides:
      - Your data: [files.md, data.md]
      - One model: [fitting.md, forecasts.md, plots.md, storage.md]
      - The command line: [configs.md, reports.md]
      - Many fits: [backtests.md, batches.md, causal_impact.md]
      - Your own code: [extending.md, numpyro.md]
      - Coming from R: [from_shrinktvp.md, from_bsts.md, from_hdflex.md]
  - Models:
      - The models: [automatic.md, regression.md, structural.md, sv_in_mean.md, signals.md, var.md, multivariate.md, mixed_frequency.md]
      - Their parts: [priors.md, families.md, holidays.md]
  - Reference:
      - Python:
          - api/index.md
          - api/models.md
          - api/components.md
          - api/priors.md
          - api/families.md
          - api/holidays.md
          - api/data.md
          - api/fits.md
          - api/forecasts.md
          - api/workflows.md
          - api/programs.md
          - api/exceptions.md
      - YAML: [reference.md]
  - About: [performance.md, limits.md, changelog.md, bibliography.md, samplers.md, architecture.md]
