"""Two Bayesian models of bias (Arisido et al., 2017 and 2019), and what they share."""
