"""The real engine, reconciler and facades in virtual time, against parties that fail at random but by a seed."""
