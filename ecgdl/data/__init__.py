"""From a corpus to batches: the beat cache, sampling, augmentation and the LightningDataModule."""
