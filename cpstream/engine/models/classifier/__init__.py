"""Classifiers, scored by the density ratio that they imply."""
