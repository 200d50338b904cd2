def background_level(problem, workers):
    return 0.0
