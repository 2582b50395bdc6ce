"""One reader for each format. A reader gives None for files that are not its own."""
