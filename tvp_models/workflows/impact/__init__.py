"""The effect of an intervention."""
