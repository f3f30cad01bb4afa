"""Copy number: its noise, the search for its events, their calls, and the formats that hand them on."""
