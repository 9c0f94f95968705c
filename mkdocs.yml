site_name: sickbay
site_description: "Give it an outbreak's counts: it finds the model, says how sure it is, and shows what comes next."
site_dir: build/site
exclude_docs: "*.py*"
hooks: [docs/hooks.py]

# A broken link or anchor, a page that is not in `nav`, or a docstring that misnames an argument fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - What do you want to know?: index.md
      - Tutorial: tutorial.md
      - In a browser: page.md
      - Data files: data-files.md
      - Diseases: diseases.md
      - Coming from R: coming-from.md
  - An outbreak now:
      - Forecasts and what-ifs: forecast.md
      - Rt: rt.md
      - Late reports and nowcasts: real-time.md
  - An outbreak afterwards:
      - From incidence: outbreaks.md
      - By group: by-group.md
      - From prevalence, and model selection: search.md
      - Who infected whom: line-lists.md
  - Weekly surveillance:
      - Past seasons: seasons.md
  - My own model:
      - The study file: study-file.md
      - Groups: groups.md
      - Chance and networks: chance.md
      - Fits and confidence intervals: intervals.md
      - Bayesian fits and calibration: bayes.md
      - The particle filter: particle.md
  - Reference:
      - Commands: commands.md
      - Python: python.md
      - API reference: reference.md
      - The mathematics: mathematics.md
      - Performance: performance.md
      - The papers: papers.md
      - Architecture: architecture.md

theme:
  name: material
  font: false
  features: [navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/hooks.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            members_order: source

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
