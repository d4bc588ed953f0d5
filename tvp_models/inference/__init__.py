"""Samplers, the driver that runs their chains, and prediction from their draws."""
