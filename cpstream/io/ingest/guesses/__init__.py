"""What a feed's columns are for. `survey` settles its layout, and `hints` voices the doubts."""
