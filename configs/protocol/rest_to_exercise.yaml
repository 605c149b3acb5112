name: rest_to_exercise
