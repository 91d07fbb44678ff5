"""An array's time axis, interval and start. Formats report clues, and `resolver` weighs them."""
