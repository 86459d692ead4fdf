"""The quality gate: a few bad meters are suspended, and a bad batch stops the run."""
