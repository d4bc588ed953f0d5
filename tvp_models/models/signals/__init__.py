"""Forecasts from many signals: `TVC`, `DSC` and `STSC`."""
