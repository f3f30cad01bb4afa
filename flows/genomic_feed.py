"""The flow for genomic feeds. Run it once with: python flows/genomic_feed.py INPUT... OUT"""

import sys

from cpstream.flows.feeds import genomic_feed

if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    genomic_feed(inputs=sys.argv[1:-1], out=sys.argv[-1])
