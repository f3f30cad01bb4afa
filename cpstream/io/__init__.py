"""Where rows come from and where files lie: formats, sources and storage."""
