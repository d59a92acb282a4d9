"""The search for certificates. A bug here costs tightness, never soundness."""
