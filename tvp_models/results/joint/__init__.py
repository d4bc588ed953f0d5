"""Models of several series: their problems, fits and forecasts."""
