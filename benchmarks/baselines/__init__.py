"""Servers as their libraries' manuals would have them: no sign-in, limits or storage."""
