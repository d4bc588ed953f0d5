"""Pure JAX: the filter, the smoother, distributions and Markov steps."""
