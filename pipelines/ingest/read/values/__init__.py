"""Cells as typed values: numbers, times and words, however they are spelled."""
