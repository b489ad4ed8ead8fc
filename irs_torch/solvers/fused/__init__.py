def obstacle(problem, schedules):
    return "the kernel is not built"
