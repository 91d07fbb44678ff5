"""Files through a transform: chunks, threads, safe output, provenance, many files."""
