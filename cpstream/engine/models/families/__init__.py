"""The default model, and the simpler ones made of its families: cleaning, loss, proposal and evidence."""
