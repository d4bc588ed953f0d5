"""Samplers, the loop that runs their chains, and prediction from their draws."""
