# A generated cohort that needs no download. Its figures say nothing about real people.
name: synthetic
people: 60
sessions: 3
recordings: 2  # At rest, in each session. Each person also has one under exercise.
duration_s: 15
drift: 1.0  # How much the waves change between sessions.
seed: 0
