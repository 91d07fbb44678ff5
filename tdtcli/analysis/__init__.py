"""Looking at data: what the transforms will do to it, and how well they did."""
