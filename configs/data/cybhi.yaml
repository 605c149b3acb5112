# da Silva et al. 2014: palm and finger ECG.
name: cybhi
part: long-term  # Or short-term.
