"""The block Metropolis kernel, for models with few unknowns beside their states."""
