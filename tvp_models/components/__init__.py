"""The components of a structural model, drifting coefficients, and the state equations that they make."""
