"""The flow for sensor feeds. Run it once with: python flows/sensor_feed.py INPUT... OUT"""

import sys

from cpstream.flows.feeds import sensor_feed

if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    sensor_feed(inputs=sys.argv[1:-1], out=sys.argv[-1])
