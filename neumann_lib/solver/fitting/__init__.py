"""Control variates: approximations of the solution that are found without walks."""
