site_name: cirq-adcodes
site_dir: out/manual
strict: true
# Plain .html links and no web fonts, so that the pages open from the disk with no network.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.footer, content.code.copy]
extra_css: [site/manual.css]
exclude_docs: |
  *.ipynb
  site/*.py
  __pycache__/
# It adds the README, the notebook and the reference, and takes the menu from the README's table of pages.
hooks: [docs/site/generated_pages.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/fenced_examples.py]
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
