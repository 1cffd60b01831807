"""How a study's batches are run, added up and saved on the way."""
