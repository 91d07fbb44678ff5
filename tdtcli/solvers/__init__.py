"""One file a solver: its parameter file in; timing, wavelet and warnings out."""
