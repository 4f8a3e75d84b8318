# The manual as a site: mkdocs serve -f .ci/mkdocs.yml
site_name: cellclassify
docs_dir: ../docs
site_dir: ../build/site
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from elsewhere
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false } # msgspec's structs declare no __init__
            show_root_heading: true
            show_source: false
            show_bases: false
            filters: public
            extensions: [../docs/made_docstrings.py]
nav:
  - Getting started:
      - index.md
      - tutorial.md
      - recording.md
  - Worked examples:
      - kinds.md
      - conditions.md
      - stimulus.md
  - Your results:
      - answers.md
      - troubleshooting.md
      - napari.md
      - glossary.md
  - Reference:
      - commands.md
      - files.md
      - warnings.md
      - videos.md
      - tables.md
      - api.md
      - reference.md
      - batches.md
      - simulation.md
      - upgrading.md
  - Checking the work:
      - method.md
      - accuracy.md
      - data.md
      - architecture.md
