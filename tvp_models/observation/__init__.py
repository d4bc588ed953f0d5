"""How y scatters around the signal: families and volatility."""
