"""One numerical method per module. Arrays go in and arrays come out; labels never get here."""
