# García-González et al. 2013: before, during and after music, on one visit.
name: cebsdb
lead: I
