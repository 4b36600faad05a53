"""Variance reduction (chapters 6 to 9). The public names are exported by ``stochsim`` itself."""
