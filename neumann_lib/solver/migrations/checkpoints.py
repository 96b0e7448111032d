def convert_checkpoint(runner, equations, settings):
    pass
