def plot_ground(r):
    return None
