"""What several checkers need. No checker imports another."""
