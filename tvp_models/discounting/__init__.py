"""Discounted regressions on single signals, and the combination of their forecasts. Arrays in, arrays out."""
