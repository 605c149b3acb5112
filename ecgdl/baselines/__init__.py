"""Classical methods, composed of named stages: filter, segment, features, select, reduce, match, fuse."""
