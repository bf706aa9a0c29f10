"""A method's outputs as tables, laid out by the schema."""
