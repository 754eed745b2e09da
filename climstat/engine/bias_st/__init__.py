"""Bias through time, after Arisido et al. (2019). `model` states the model, and `evolution` samples it."""
