site_name: scal
site_description: Catch-at-length stock assessment and management procedure testing
site_dir: build/site
# The pages then open from a folder, with no server.
use_directory_urls: false

theme:
  name: material
  # The system's fonts, so that a page asks for nothing from the network.
  font: false
  icon:
    logo: material/fish
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Assess a stock:
          - Start from your own data: own-stock.md
          - Fit published files: examples.md
          - Import Stock Synthesis runs: stock-synthesis.md
          - Check a fit and sample it: diagnostics.md
          - Estimate random effects: random-effects.md
          - Extend the model: extending.md
          - Make a Kobe II matrix: forecast.md
      - Test procedures:
          - Build operating models: operating-models.md
          - Choose or write a procedure: procedures.md
          - Project in closed loop: projections.md
          - Assess inside the loop: assessment-in-the-loop.md
          - Tune to a target: tuning.md
          - Optimise a procedure: optimise.md
          - Judge against objectives: objectives.md
      - Give advice:
          - Set a TAC and check it yearly: advice.md
          - Shape the report: report.md
          - Export to Slick: slick.md
      - Work:
          - Come from ADMB, SS or R: migrating.md
          - Use a cluster: clusters.md
          - Use a GPU: gpu.md
  - Equations:
      - The assessment model: model.md
      - The population: model-population.md
      - Selectivity and variation: model-selectivity.md
      - Indices and samples: model-observations.md
      - Atlantic procedures: procedures-atlantic.md
      - Southern procedures: procedures-southern.md
  - Evidence:
      - Beside other programs: evidence.md
      - Speed: speed.md
      - Eastern bluefin: eastern.md
      - Atlantic bluefin: atlantic.md
      - Southern bluefin: southern.md
  - Reference:
      - Commands: commands.md
      - The study file: study-file.md
      - Data files: data.md
      - Outside formats: formats.md
      - Outputs: outputs.md
      - Python API: api.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            preload_modules: [conditioning, projections, scal_report]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

hooks: [scripts/site_hooks.py]
