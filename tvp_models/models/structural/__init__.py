"""`Structural`: a sum of components, a regression and noise."""
