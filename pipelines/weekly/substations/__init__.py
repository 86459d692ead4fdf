"""Substations of a workspace: key features, buddying, headroom, and the weekly job."""
