"""Pay customers: what is due, payment runs, held payments, goodwill and statements."""
