"""M/M/c whose arrival rate and servers follow schedules: a birth-death chain on each piece of the day."""
