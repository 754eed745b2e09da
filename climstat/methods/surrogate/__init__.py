"""A statistical surrogate of an ensemble, and the probabilities of rare events under it."""
