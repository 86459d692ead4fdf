"""The weekly jobs: FlexiScore for homes, and the headroom of substations."""
