# Islam et al. 2022: finger ECG, sessions weeks to years apart.
name: heartprint
