"""Which changes are worth telling someone, and the telling."""
