"""The Gaussian posterior of intercepts and effects, on which the linear models are built."""
