"""How a code is restored, and how well, with perfect gates."""
