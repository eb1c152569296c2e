"""The choices that come before a spline fit: knots, priors and penalties."""
