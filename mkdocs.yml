site_name: linbandit
strict: true
use_directory_urls: false  # So that an <img> has the same path here as in the repository.
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/fence_examples.py]
            preload_modules: [bandit_common, bandit_tables]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            # These are the library's own way in, and are no part of what it promises.
            filters: ["!^_", "!^(hold|select|scaled_by_sizes|teach|check_.*|caveat|restored|copied|remember|seat|names|kind|newcomers|player|fitted|calls|is_agent_named|saved|vectors)$"]

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/researcher.md
      - tutorials/explorer.md
      - tutorials/analyst.md
      - tutorials/engineer.md
  - Simulating: [suite.md, own-suite.md, problems.md, experiments.md, best-action.md, data.md, rl-tools.md, language-models.md, jax.md]
  - Agents: [agents.md, auto.md, drift.md]
  - Real decisions: [logs.md, verdicts.md, bandit.md, catalogue.md, service.md]
  - Look up: [glossary.md, reference.md]
  - Methods and figures:
      - methods/learning.md
      - methods/auto.md
      - methods/audit.md
      - methods/guarantees.md
      - methods/paper.md
      - methods/performance.md
      - methods/comparison.md
  - Changing it: [extending.md, development.md]
