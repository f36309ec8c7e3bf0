site_name: bayesinsp
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [tools/manual_site.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["tools/manual_site.py:SplitNames"]
            docstring_style: numpy
            docstring_section_style: list
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
            docstring_options:
              warnings: false
nav:
  - index.md
  - first-plan.md
  - Guides:
      - guide-laboratory.md
      - guide-airframe.md
      - guide-offshore.md
      - guide-research.md
  - choosing.md
  - Input:
      - data-files.md
      - units.md
  - Models:
      - stress-life.md
      - crack-growth.md
      - loads.md
      - detection.md
      - priors-and-diagnostics.md
  - Plans:
      - schedules.md
      - fleet.md
      - maintenance.md
      - airframe-risk.md
      - systems.md
      - findings.md
      - remaining-life.md
  - Research:
      - comparison.md
      - calibration.md
      - parallel.md
      - methods.md
      - validation.md
      - notebooks/index.md
  - Reference:
      - study-file.md
      - results.md
      - python.md
      - reference.md
      - glossary.md
      - limits.md
  - The project:
      - performance.md
      - architecture.md
      - compatibility.md
