"""The zoo: each model assembles components, priors and a volatility."""
