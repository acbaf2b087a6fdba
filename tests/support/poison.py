"""Stands in for a bug in the detector, since no known input raises one."""

POISON = "POISON_FOR_MONITORS"  # A forked worker that has this variable is poisoned with its value.


def poison_monitors(value, patch=setattr):
    """Make every monitor raise an error when it is given this number."""
    from streamcpd import Monitor

    update, update_many = Monitor.update, Monitor.update_many

    def poisoned_update(monitor, x, time=None):
        if x == value:
            raise ZeroDivisionError("poison")
        return update(monitor, x, time)

    def poisoned_update_many(monitor, xs, times=None):
        if value in list(xs):
            raise ZeroDivisionError("poison")
        return update_many(monitor, xs, times)

    patch(Monitor, "update", poisoned_update)
    patch(Monitor, "update_many", poisoned_update_many)
