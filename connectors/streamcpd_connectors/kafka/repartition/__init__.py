"""``--repartition``: points go through a topic of our own, so that a series or a group meets.

The worker that holds input partition N forwards its points, and also holds partition N of that
topic, its *inbox*, and of the changelog. So one consumer group shares out all three.
"""
