# `make docs` builds the manual into site/. It loads nothing from other hosts, and its search works offline.
site_name: eegsweep
site_description: Experiment sweeps for clinical EEG, scored on subjects that the model has never seen
strict: true

nav:
  - Home: index.md
  - Guide:
      - Install: install.md
      - A first model: guide/first-model.md
      - Your own data: guide/your-data.md
      - Choose what to search: guide/your-own-search.md
      - Predict a score: guide/predict-a-score.md
      - Check that a result will hold: guide/check-a-result.md
      - See what a model relies on: guide/explain.md
      - Take a model to a second site: guide/second-site.md
      - Bring your own code: guide/own-code.md
      - Find seizures and screen artifacts: guide/labels-in-time.md
      - From a result to a paper: guide/paper.md
      - Run on a cluster: guide/cluster.md
  - In depth:
      - Data:
          - Datasets: datasets.md
          - Formats, channels and tables: formats.md
          - Preprocessing and electrodes: preprocessing.md
      - Sweeps:
          - Writing a spec: spec.md
          - How a search runs: search.md
          - Statistics: statistics.md
          - The starter sweep: starter.md
          - Published methods: methods.md
      - Models:
          - Features: features.md
          - Models and training: models.md
          - Your own model: own-models.md
          - With a plain Trainer: lightning.md
      - Running it:
          - Commands and Python: commands.md
          - MLflow: mlflow.md
          - Workspaces: workspaces.md
          - GPUs and clusters: cluster.md
  - Reference:
      - Commands: reference/commands.md
      - Spec settings: reference/spec.md
      - Datasets: reference/datasets.md
      - Features: reference/features.md
      - Models: reference/models.md
      - Metrics: reference/metrics.md
      - Python API: reference/python.md
      - Glossary: glossary.md
  - Project:
      - Release notes: release-notes.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Contributing: repository/CONTRIBUTING.md

# tools/site/hooks.py makes these pages from the files that the manual links to outside docs/.
not_in_nav: repository/
hooks: [tools/site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  custom_dir: tools/site/theme
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

plugins:
  - search:
      # Dots separate words too, so that `train.patience` finds the setting `patience`.
      separator: '[\s\-.,:=()\[\]{}]+'
  - offline

extra_css: [tables.css]
extra:
  generator: false
  # Without a copy of its own, the offline plugin loads this script from a CDN.
  polyfills: [iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
