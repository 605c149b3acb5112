# Your own recordings, as person/session/file or person/file.
name: folder
rate: null  # In Hz, for files that state none.
lead: null
