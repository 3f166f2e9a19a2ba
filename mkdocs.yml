site_name: hil
site_description: A hardware-in-the-loop battery test bench
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^model_"]
nav:
  - index.md
  - Test a cell:
      - first-test.md
      - characterize.md
      - cycle-life.md
      - safety.md
      - cells.md
      - profiles.md
  - Set up a bench:
      - instruments.md
      - commissioning.md
      - bench.md
      - windows.md
      - writing-a-driver.md
      - simulator.md
  - Judge an estimator:
      - validation.md
      - bms.md
      - firmware.md
  - Work with recordings:
      - your-data.md
      - reports.md
      - exports.md
      - c-export.md
      - formats.md
  - Know the methods:
      - identification.md
      - model-file.md
      - theory/fit.md
      - estimators.md
      - theory/joint.md
      - glossary.md
  - See the evidence:
      - model-accuracy.md
      - estimator-accuracy.md
      - speed.md
      - recordings.md
  - Program:
      - python.md
      - reference.md
      - architecture.md
