"""Questions about files: diagnosis, comparison, calibration and pictures."""
