"""The figures that the paper's text gives, by K in percent. Its Figs. 5 to 7 come without numbers.

M. Thammawichai and T. Luangwilai, "An Energy-Optimization Topology Control for Three-Dimensional Wireless Sensor
Networks", section IV-C.
"""

THREE_SINKS_ROUNDS = 890
TOPOLOGY_ROUNDS = (0, 50, 500, 800)
SCHEDULED_NODES = ("1", "10", "20", "30", "50")
BEST_NODE_COUNT = 60

ONE_SITE = {
    "combined": {50: 1060, 60: 839, 70: 647, 80: 475, 90: 294},
    "leach": {50: 764, 60: 599, 70: 477, 80: 380, 90: 228},
}
LEAST_GAIN = 0.25
DEAD_NODES = {"combined": 5, "leach": 6}

MEANS = {
    "combined": {50: 839.06, 60: 676.40, 70: 548.40, 80: 432.86, 90: 292.4},
    "leach": {50: 635.0, 60: 494.66, 70: 382.53, 80: 295.53, 90: 191.13},
}
# Means of each site's gain, which differ from the gains of the means.
MEAN_GAINS = {50: 0.3150, 60: 0.3631, 70: 0.4577, 80: 0.4980, 90: 0.6134}
MEAN_GAIN = 0.4494
