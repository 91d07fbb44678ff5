"""What the samples show about a transform: `measurements` of them, and `advice` to the user."""
