"""Rules over the formats' models, giving diagnostics and fixes."""
