"""Calendars, panels and the terms that models are built on. Arrays in, arrays out."""
