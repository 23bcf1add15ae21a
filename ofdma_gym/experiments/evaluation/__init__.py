"""Playing policies on the same frames, and measuring them."""
