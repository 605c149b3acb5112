# Clifford et al. 2017: hand-held recordings without person ids, for pretraining only.
name: cinc2017
