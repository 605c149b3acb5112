"""Using a finished model: Recognizer, model file, gallery, monitoring, export."""
