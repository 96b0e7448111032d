def spec_of(name):
    return None
