"""Audit the baseline methods: placebo events, and the true effect against controls."""
