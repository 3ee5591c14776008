"""One question per module, written once for both kinds of time. Labels go in and come out."""
