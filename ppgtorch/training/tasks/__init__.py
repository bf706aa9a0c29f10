"""A file for each kind of model, named after it, with one `Task` in it."""
