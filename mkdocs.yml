site_name: flexcast
site_description: An open pipeline for household electricity flexibility
strict: true
dev_addr: 127.0.0.1:8001
exclude_docs: "*.py"

theme:
  name: material
  font: false  # so that no page calls another site
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  anchors: warn

nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/load-data.md
      - how-to/pull.md
      - how-to/run.md
      - how-to/quality.md
      - how-to/dbt.md
      - how-to/models.md
      - how-to/bid.md
      - how-to/settle.md
      - how-to/pay.md
      - how-to/revenue.md
      - how-to/devices.md
      - how-to/homes-and-substations.md
      - how-to/backtest.md
      - how-to/dashboard.md
      - how-to/share.md
      - how-to/operate.md
      - how-to/deploy.md
      - how-to/develop.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/tables.md
      - reference/products.md
      - reference/forms.md
      - reference/api.md
      - reference/python.md
      - reference/workspace.md
      - reference/simulator.md
      - reference/data-sets.md
  - Methods:
      - methods/demand.md
      - methods/bands.md
      - methods/flexibility.md
      - methods/bids-ahead.md
      - methods/bidding.md
      - methods/acceptance.md
      - methods/settlement.md
      - methods/solar.md
      - methods/revenue.md
      - methods/stacking.md
      - methods/monitoring.md
      - methods/offers.md
      - methods/batteries.md
      - methods/scheduling.md
      - methods/flexiscore.md
      - methods/substations.md
      - methods/privacy.md
      - methods/speed.md
  - architecture.md
  - glossary.md
