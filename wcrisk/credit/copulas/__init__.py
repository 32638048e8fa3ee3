"""Copulas, and the one factor form through which every pricer sees them."""
