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
  - index.md
  - tutorial.md
  - Your data:
      - recording.md
      - videos.md
      - tables.md
      - tracking.md
      - not-found.md
  - Results:
      - classes.md
      - states.md
      - conditions.md
      - behaviour.md
      - orientation.md
      - report.md
      - napari.md
  - Reference:
      - commands.md
      - files.md
      - warnings.md
      - batches.md
      - simulation.md
      - api.md
      - reference.md
      - glossary.md
      - upgrading.md
  - Checking it:
      - accuracy.md
      - method.md
      - classes-method.md
      - tracking-method.md
      - data.md
      - architecture.md
