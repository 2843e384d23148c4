"""From counts to bits. These blocks see only counts and nominal values."""
