# Wagner et al. 2020: 10 s clinical recordings, some people on several days.
name: ptbxl
lead: I
