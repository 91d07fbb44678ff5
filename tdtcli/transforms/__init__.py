"""What to compute: from the settings to sample times, a record's end and the terms of the sums."""
