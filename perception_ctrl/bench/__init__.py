"""The check of every sign, with the propellers off."""
