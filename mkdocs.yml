site_name: mosaik-consensus-ed
strict: true
use_directory_urls: false  # so that the site also opens from its folder
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [scripts/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, navigation.footer, content.code.copy]
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
nav:
  - Start:
      - Overview: index.md
      - concepts.md
  - Tutorials:
      - tutorials/world.md
      - tutorials/study.md
      - tutorials/algorithm.md
      - tutorials/village.md
      - tutorials/street.md
  - Work in your own world:
      - mosaik.md
      - devices.md
      - grid-simulators.md
      - older-studies.md
  - Run studies:
      - studies.md
      - inputs.md
      - profiles.md
      - matpower.md
      - safety.md
  - Model more:
      - limits.md
      - storage.md
      - commitment.md
      - series.md
      - microgrids.md
      - emissions.md
      - faults.md
      - feedback.md
  - Study algorithms:
      - experiments.md
      - algorithms.md
  - Mathematics:
      - methods.md
      - The method optimal: optimal.md
      - The method nodal-consensus: nodal-consensus.md
  - Reference:
      - reference/settings.md
      - reference/python.md
      - reference/attributes.md
      - reference/results.md
      - performance.md
      - development.md
