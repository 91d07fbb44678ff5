"""SEG-Y and SU: the same 240-byte trace headers, streamed as raw bytes."""
