"""When an event happened.

recognition   which columns hold the time
vocabulary    what a column's name says about time
day_order     whether the day or the month comes first
columns       reading the time from those columns
dates         parsing dates and times of day
zones         time zones and the city's clock
"""
