"""Judge: whether the series has done the like before, from contrasts at every scale."""
