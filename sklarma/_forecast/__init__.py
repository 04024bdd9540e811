"""From predictive distributions to the user's frames."""
