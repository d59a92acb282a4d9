"""All that a user must trust, and nothing else: the model, the reader, the checkers and the verdict."""
