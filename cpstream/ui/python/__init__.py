"""`detect`, `loss`, `Result` and the scikit-learn estimator."""
