# Your own recordings, listed in the CSV that data.root names.
name: manifest
