"""Every parameter, declared once, and the files that hold them."""
