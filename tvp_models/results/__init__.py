"""Fits and forecasts: labelled draws, their summaries and their storage."""
