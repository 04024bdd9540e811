"""What the samplers share: chains, proposals, warm-up and diagnostics."""
