"""Changes of waveform, told by where in time each subsequence finds its nearest neighbours."""
