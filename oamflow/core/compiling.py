"""A count that rises whenever this process starts or ends compiling a function. While it does, a run that
moves no frame is not stuck.
"""

count = 0
