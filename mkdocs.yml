site_name: wcrisk
site_description: Worst-case risk when the margins are known and the dependence is not
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: public
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - tutorial.md
  - glossary.md
  - Counterparty risk:
      - stress-test.md
      - losses.md
      - intervals.md
      - causes.md
      - credit-models.md
      - what-if.md
      - mitigate.md
      - report.md
      - evidence.md
      - stress-grid.md
      - compare.md
      - cva.md
      - calibrate.md
      - ore.md
      - input-formats.md
  - Bounds:
      - bounds.md
      - tempering.md
      - side-information.md
      - sums.md
      - joint-default.md
      - prior-default.md
  - Pricing:
      - curves.md
      - copulas.md
      - baskets.md
      - tranches.md
      - simulation.md
      - options.md
      - portfolio.md
      - contagion.md
  - Methods:
      - methods/transport.md
      - methods/tempering.md
      - methods/sums.md
      - methods/credit-model.md
      - methods/total-loss.md
      - methods/ladder.md
      - methods/intervals.md
      - methods/mitigation.md
      - methods/cva.md
      - methods/defaults.md
      - methods/copulas.md
      - methods/baskets.md
      - methods/tranches.md
      - methods/simulation.md
      - methods/contagion.md
  - Reference:
      - commands.md
      - validation.md
      - benchmarks.md
      - limits.md
      - upgrading.md
      - cases.md
      - api/wcrisk.md
      - api/pricing.md
      - api/contagion.md
      - architecture.md
