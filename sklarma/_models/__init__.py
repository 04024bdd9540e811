"""One method in each package. None imports another."""
