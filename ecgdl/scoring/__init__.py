"""From embeddings to decisions: distances, session compensation, normalisation, calibration, fusion."""
