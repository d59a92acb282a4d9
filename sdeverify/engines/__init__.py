"""Each engine proposes certificates, and knows no other. A fault here costs tightness, never soundness."""
