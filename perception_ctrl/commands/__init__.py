"""One module for each subcommand of perception-ctrl."""
