"""The controller, and the rooms that it is made of. All of it is handed the time, and touches nothing.

inputs -> decision -> devices -> journal, which gives the next inputs their memory. `front` works beside `decision`.
"""
