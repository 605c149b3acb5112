# da Silva et al. 2014: palm and finger ECG.
name: cybhi
part: null  # long-term or short-term. By default the one that data.root names, or else long-term.
