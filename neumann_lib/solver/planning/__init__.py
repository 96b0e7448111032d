"""What the default method decides before it walks: the step, the fit and the allowances."""
