# Bousseljot et al. 1995: clinical recordings, some people on several days.
name: ptbdb
lead: I
