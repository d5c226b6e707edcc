"""One robot's state machine. `robot` composes the parts; each line may import only those below it:

robot
operations, report
methods, whereabouts
condensed, epochs, estimate, marginalising, places, residuals, scans
listing, snapshot
intake, gossip, objects
link, memory
events, settings
inputs, status, limits
"""
