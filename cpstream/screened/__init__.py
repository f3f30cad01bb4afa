"""The fast path for models with prefix sums: a cheap screen proposes, the cross-fitted loss decides."""
