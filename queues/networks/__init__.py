"""Networks of stations: one description, solved by a product form, by its chain, or by simulation."""
