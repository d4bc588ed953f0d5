"""Models fitted again and again, and scored on what came next."""
