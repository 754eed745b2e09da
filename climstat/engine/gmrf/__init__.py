"""The cost of a Gaussian Markov random field (GMRF), and the witch hats that check its covariances."""
