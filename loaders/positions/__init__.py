"""Where an event happened.

recognition   which columns hold the position, in which system and order
columns       reading longitude and latitude from them
points        a position in one column: WKT, WKB, JSON or a pair of numbers
projections   from projected coordinates to degrees
"""
