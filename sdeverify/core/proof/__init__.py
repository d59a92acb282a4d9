"""The certificate format, the theorem and the exact checker. Part of what a user must trust."""
