from pipelines.process import tune_process

tune_process()  # as the command line does, and before conftest imports NumPy
