"""Series without noise, which are recognised and continued without a model."""
