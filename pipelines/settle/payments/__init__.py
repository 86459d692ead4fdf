"""Pay customers: what is due, payment runs, decisions on holds, and reconciliation."""
