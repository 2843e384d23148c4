# The manual's site, which `make docs` builds. It opens from disk, and loads nothing from the network.
site_name: oamflow
site_description: Optical links over orbital-angular-momentum pair modes
site_dir: build/site
use_directory_urls: false
exclude_docs: /tools/
hooks: [docs/tools/site_hooks.py]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  favicon: figures/icon.svg
  logo: figures/icon.svg
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.top, search.highlight]
  palette:
    primary: deep purple
    accent: deep purple
extra_css: [site.css]

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'

markdown_extensions:
  - attr_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives, so that a link serves in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-link.md
      - tutorials/camera-frames.md
      - tutorials/one-laser-bench.md
  - Tasks:
      - tasks/install.md
      - tasks/recordings.md
      - tasks/calibration.md
      - tasks/spectrum.md
      - tasks/live.md
      - tasks/hardware.md
      - tasks/one-laser.md
      - tasks/bench-devices.md
      - tasks/gnuradio.md
      - tasks/packets.md
      - tasks/sweeps.md
      - tasks/measuring.md
      - tasks/hosts.md
      - tasks/own-blocks.md
      - Editing flowgraphs: tasks/editor.md
      - contributing.md
  - Reference:
      - reference/commands.md
      - reference/flowgraphs.md
      - reference/blocks.md
      - reference/library.md
      - reference/python.md
      - reference/api.md
      - reference/outputs.md
      - reference/faults.md
      - reference/wire.md
      - reference/glossary.md
  - Background:
      - background/physics.md
      - background/channel.md
      - background/modem.md
      - background/dense-links.md
      - background/paper.md
      - background/performance.md
      - background/architecture.md
